"""The columns of a register that a ranking uses unless it is told which.

Only lasting traits are taken, and by name. A column such as a condition score or a count of breaks may have been worked
out from the failures themselves, and would make any check on the past look better than the future will be.
"""

import numpy as np

from maintlab.repairable.data.columns import labels_in
from maintlab.repairable.data.log import Log
from maintlab.repairable.data.register import register_table
from maintlab.tables import RawTable
from maintlab.tables.vocabulary import likeness, words

LENGTH_WORDS = words("length len longueur lineaire lange laenge")
_MEASURES = words("diameter diam dia dn size bore diametre durchmesser nennweite voltage rating capacity")
_KINDS = words(
    "material materials matl make manufacturer model type soil lining site zone district materiau matiere fabricant "
    "marque modele werkstoff hersteller typ boden"
)
_DERIVED = words("break breaks failure failures fault repair repairs risk condition score status date id")
_MOST_LEVELS = 30


def usual_traits(log: Log) -> tuple[str | None, list[str]]:
    """The register's column of lengths, if it has just one, and its other traits as covariates."""
    if log.register is None:
        return None, []
    table = register_table(log, [])
    named = {table.find(name) for name in (log.register_unit, log.size, log.installed, log.removed) if name}
    columns = [column for column in table.columns if column not in named and likeness(column, _DERIVED) < 0.5]
    lengths = [column for column in columns if likeness(column, LENGTH_WORDS) > 0.5 and _is_measure(table, column)]
    traits = []
    for column in (column for column in columns if column not in lengths):
        count = len(labels_in(table, column)[1])
        if likeness(column, _MEASURES) > 0.5 and count > 1 and _is_measure(table, column):
            traits.append(f"log({column})")
        elif likeness(column, _KINDS) > 0.5 and 1 < count <= min(_MOST_LEVELS, len(table) / 5):
            traits += [] if table.is_numeric(column) else [column]
    return lengths[0] if len(lengths) == 1 else None, traits


def _is_measure(table: RawTable, column: str) -> bool:
    if not table.is_numeric(column):
        return False
    values = table.numbers(column)
    return bool(np.mean(values > 0) > 0.5 and not (values < 0).any())
