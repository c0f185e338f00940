"""What columns, grades and work are usually called in English, French and German. Words have no accents here."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ASSET = _words(
    "asset id unit system equipment item tag serial ref reference no nr num number code name bridge structure culvert "
    "pump pipe door machine vehicle section patient ptnum ouvrage equipement identifiant numero nom actif pont bien "
    "anlage bauwerk objekt nummer kennung brucke einheit"
)
TIME = _words("time date when timestamp temps datum zeit zeitpunkt")
VISIT = _words("inspection inspected visit seen survey surveyed observed visite controle releve prufung inspektion")
NOT_VISIT = _words(
    "next due planned entered updated modified created exported last previous prochaine prochain prevue saisie "
    "nachste geplant erfasst letzte"
)
AGE = _words("age alter")
GRADE = _words(
    "grade condition state rating score class status index health note etat classe cotation indice niveau zustand "
    "bewertung klasse stufe"
)
ACTION = _words(
    "action actions work works intervention interventions repair repairs repaired maintenance treatment travaux "
    "entretien reparation massnahme massnahmen arbeit arbeiten reparatur instandsetzung wartung"
)
BEGAN = _words(
    "built build began installed install installation commissioned constructed construction fitted laid new pose "
    "construit service baujahr einbau errichtet inbetriebnahme"
)
UNITS = {
    "year": _words("year years yr yrs annee annees an ans jahr jahre"),
    "month": _words("month months mois monat monate"),
    "week": _words("week weeks semaine semaines woche wochen"),
    "day": _words("day days jour jours tage"),
    "hour": _words("hour hours hrs heure heures stunde stunden"),
    "km": _words("km kilometres kilometers kilometrage kilometer"),
    "miles": _words("miles mileage"),
    "cycles": _words("cycle cycles zyklen"),
}
FAILURE_EVENTS = _words("cm pm end failure panne defaillance ausfall breakdown overhaul censored")
NOT_RATED = re.compile(r"n|nr|x|nd|nc|unknown|missing|skipped|inconnu|unbekannt|inaccessible|(not|non|nicht) .+")
NO_WORK = re.compile(
    r"0|n|no|non|nein|none|nothing|nil|false|faux|falsch|skipped|rien|neant|ras|aucune?( .+)?|keine?( .+)?|nichts"
    r"|(no|do|pas|sans|ohne) .+|.*variance.*|(routine )?(inspection|inspected|inspektion|visite?|survey|prufung)"
)
YES = _words("1 x y yes oui ja true vrai wahr")
YAML_WORDS = _words("y n yes no on off true false null")
RENEWAL = re.compile(r"replac|renew|rebuil|reconstr|remplac|renouvel|ersatz|ersetz|erneuer|neubau|tausch")

_GRADES = (
    "new, as new, neuf, neu, neuwertig",
    "excellent, ausgezeichnet",
    "very good, tres bon, sehr gut",
    "good, bon, gut, ok, sound, green, vert, grun",
    "satisfactory, satisfaisant, assez bon, befriedigend",
    "fair, average, moyen, passable, mittel, ausreichend, amber, yellow, jaune, gelb",
    "worn, degraded, use, degrade, mediocre, abgenutzt",
    "poor, bad, mauvais, schlecht, mangelhaft, nicht ausreichend, red, rouge, rot",
    "very poor, very bad, serious, severe, tres mauvais, sehr schlecht, ungenugend",
    "critical, critique, kritisch",
    "failed, broken, dead, hs, hors service, defaillant, ruine, defekt, ausgefallen",
)
GRADE_RANKS = {word: rank for rank, words in enumerate(_GRADES) for word in words.split(", ")}
GRADE_RANKS |= {f"{word} {noun}": rank for word, rank in GRADE_RANKS.items() for noun in ("etat", "condition")}
ROMAN = {numeral: value for value, numeral in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii", "viii"), 1)}


def folded(text: str) -> str:
    """Lower-case words without accents or signs: `Très_bon` is `tres bon`, `YearBuilt` is `year built`."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f]", "", letters)))


def likeness(name: str, words: frozenset[str]) -> float:
    """1 if the name is one of the words, less if it only holds one, as German compounds do."""
    parts = folded(name).split()
    if words.intersection(parts):
        return 1.0 if len(parts) == 1 else 0.7
    return 0.4 * any(len(word) > 4 and word in part for word in words for part in parts)


def unit_in(name: str) -> str | None:
    """The unit of time or of use that a column's name gives."""
    return next((unit for unit, words in UNITS.items() if likeness(name, words) > 0.5), None)


def safe_names(texts: list[str], fallback: str, taken: tuple[str, ...] = ()) -> list[str]:
    """Different names that mean nothing special in a study, in a formula or to another YAML reader."""
    reserved = {"fit", "same", "skipped", "when", "then", *YAML_WORDS, *taken}
    names: list[str] = []
    for position, text in enumerate(texts, 1):
        name = "_".join(re.findall(r"[a-z0-9]+", folded(text)))[:30].strip("_") or str(position)
        if name in reserved or name[0].isdigit():
            name = f"{fallback}_{name}"
        while name in names or name in reserved:
            name += f"_{position}"
        names.append(name)
    return names
