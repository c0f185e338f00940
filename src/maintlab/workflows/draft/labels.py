"""What grades and work are usually called in English, French and German. Words have no accents here."""

import re

from maintlab.tables.vocabulary import folded, words

NOT_RATED = re.compile(r"n|nr|x|nd|nc|unknown|missing|skipped|inconnu|unbekannt|inaccessible|(not|non|nicht) .+")
NO_WORK = re.compile(
    r"0|n|no|non|nein|none|nothing|nil|false|faux|falsch|skipped|rien|neant|ras|aucune?( .+)?|keine?( .+)?|nichts"
    r"|(no|pas|sans|ohne) .+|do nothing"
)
# A remark about the inspection itself, unless it also names some work.
INSPECTING = re.compile(r"\b(re ?)?(insp|visit|survey|monitor|pruf)")
YAML_WORDS = words("y n yes no on off true false null")
KINDS_OF_WORK = words(
    "rehab rehabilitation rehabilitated refurbished refurbishment renewal renewed replaced replacement rebuilt "
    "reconstructed reconstruction overhaul overhauled overlay resurfaced resurfacing repaved relined relining lined "
    "painted painting repainted sealed strengthened retrofit renovated renovation refection remplacement "
    "renouvellement sanierung saniert erneuerung erneuert"
)
# Words of a header that say when, not what.
WHEN_WORDS = words(
    "last latest recent most year yr date of in on de du annee dernier derniere letzte letzter jahr datum"
)
RETIRED_WORDS = words(
    "retired retirement removed removal demolished demolition decommissioned abandoned disposed disposal scrapped "
    "withdrawn inactive demoli depose abandonne reforme stillgelegt stilllegung abgerissen abriss ruckbau"
)
RUN_WORDS = words("run pass repeat replicate repetition trial attempt passage essai lauf durchgang wiederholung")
STATUS_WORDS = words("status lifecycle statut")
# The best measures of size come first.
SIZE_WORDS = (
    words("area m2 sqm sqft surface superficie flache"),
    words("length longueur lange"),
    words("size volume capacity taille grosse"),
)
CODE_WORDS = words(
    "id code name no nr number type kind category district region county zone owner route material "
    "nom numero categorie nummer typ art bezirk"
)
OUTCOME_WORDS = words(
    "grade condition rating score health current latest priority remaining defect defects risk "
    "note etat cotation actuel priorite zustand bewertung aktuell"
)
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
GRADE_RANKS = {word: rank for rank, same in enumerate(_GRADES) for word in same.split(", ")}
GRADE_RANKS |= {f"{word} {noun}": rank for word, rank in GRADE_RANKS.items() for noun in ("etat", "condition")}
ROMAN = {numeral: value for value, numeral in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii", "viii"), 1)}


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
