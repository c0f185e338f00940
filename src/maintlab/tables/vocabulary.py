"""What columns are usually called in English, French and German, for every reader that must guess their roles.

A `Role` lists whole names, which settle a column at once. A set of words gives hints only: `likeness` says how strongly
a longer name, such as "Date of last inspection", suggests it. Words are written here without accents.
"""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from maintlab.tables.cells import name_key
from maintlab.tables.table import RawTable


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True)
class Role:
    """The usual names of one kind of column, likeliest first. The `vague` ones often head a column of another kind."""

    names: tuple[str, ...]
    vague: frozenset[str]

    @classmethod
    def named(cls, text: str) -> "Role":
        """From names with spaces between them. A question mark follows each vague one."""
        names = text.split()
        return cls(tuple(name.rstrip("?") for name in names), frozenset(n[:-1] for n in names if n.endswith("?")))

    def columns(self, table: RawTable, taken: Collection[str | None] = (), *, clearest: bool = False) -> list[str]:
        """The columns that bear one of the names and are not `taken`, likeliest first.

        A name may be followed by its unit, as in "Time (h)". With `clearest`, vague names count only if no other does.
        """
        bare = {name_key(re.split(r"[(\[]", column)[0]): column for column in table.columns}
        named = {name: table.find(name) or bare.get(name_key(name)) for name in self.names}
        found = {name: column for name, column in named.items() if column and column not in taken}
        clear = [column for name, column in found.items() if clearest and name not in self.vague]
        return list(dict.fromkeys(clear or found.values()))


ASSET = Role.named(
    "unit unit_id unit_number? unit_nr? unit_no? asset asset_id engine engine_id? engine_no? machine machine_id? "
    "equipment serial serial_number? unite moteur einheit anlage id system vehicle item systeme equipement vehicule "
    "materiel maschine motor fahrzeug gerat"
)
TIME = Role.named(
    "time cycle? cycles time_cycles? time_in_cycles? age hours operating_hours hour? date timestamp? datetime? day? "
    "days week? step? t? temps heures zeit zyklus? datum km mileage duree instant stunden betriebsstunden alter "
    "zeitpunkt"
)
EVENT = Role.named("event type event_type action status evenement intervention ereignis typ art massnahme")
FAILED = Role.named("failed failure censored running event status panne ausfall")
REMAINING_LIFE = Role.named("rul true_rul truth remaining remaining_life remaining_useful_life life")

ASSET_WORDS = frozenset(name for name in ASSET.names if "_" not in name) | words(
    "tag ref reference no nr num number code name bridge structure culvert pump pipe door section segment "
    "ouvrage identifiant numero nom actif pont bien bauwerk objekt nummer kennung brucke"
)
TIME_WORDS = words("time date when timestamp temps datum zeit zeitpunkt")
VISIT_WORDS = words(
    "inspection inspected visit seen survey surveyed observed visite controle releve prufung inspektion"
)
NOT_VISIT_WORDS = words(
    "next due planned entered updated modified created exported last previous prochaine prochain prevue saisie "
    "nachste geplant erfasst letzte"
)
AGE_WORDS = words("age alter")
GRADE_WORDS = words(
    "grade condition state rating score class status index health note etat classe cotation indice niveau zustand "
    "bewertung klasse stufe"
)
WORK_WORDS = words(
    "action actions work works intervention interventions repair repairs repaired maintenance treatment travaux "
    "entretien reparation massnahme massnahmen arbeit arbeiten reparatur instandsetzung wartung"
)
BEGAN_WORDS = words(
    "built build began installed install installation commissioned constructed construction fitted laid new pose "
    "construit service baujahr einbau errichtet inbetriebnahme"
)
UNIT_WORDS = {
    "year": words("year years yr yrs annee annees an ans jahr jahre"),
    "month": words("month months mois monat monate"),
    "week": words("week weeks semaine semaines woche wochen"),
    "day": words("day days jour jours tage"),
    "hour": words("hour hours hrs heure heures stunde stunden"),
    "km": words("km kilometres kilometers kilometrage kilometer"),
    "miles": words("miles mileage"),
    "cycles": words("cycle cycles zyklen"),
}

# What the cells of a column of flags hold.
YES = words("1 x y yes true oui vrai ja wahr")
NO = words("0 n no false non faux nein falsch")


def folded(text: str) -> str:
    """Lower-case words without accents or signs: `Très_bon` is `tres bon`, `YearBuilt` is `year built`."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f]", "", letters)))


def likeness(name: str, hints: frozenset[str]) -> float:
    """1 if the name is one of the words, 0.7 if it has one among others, 0.4 if one is part of a compound word."""
    parts = folded(name).split()
    if hints.intersection(parts):
        return 1.0 if len(parts) == 1 else 0.7
    return 0.4 * any(len(word) > 4 and word in part for word in hints for part in parts)


def unit_in(name: str) -> str | None:
    """The unit of time or of use that a column's name gives."""
    return next((unit for unit, hints in UNIT_WORDS.items() if likeness(name, hints) > 0.5), None)
