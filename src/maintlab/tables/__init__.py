"""Users' files in, tables out. Names load on first use, so that `ReadOptions` costs nothing to import."""

from typing import TYPE_CHECKING

from maintlab.core.lazy import lazy_names

if TYPE_CHECKING:
    from maintlab.tables.cells import label_key as label_key
    from maintlab.tables.options import ReadOptions as ReadOptions
    from maintlab.tables.options import given_once as given_once
    from maintlab.tables.reader import read_table as read_table
    from maintlab.tables.table import RawTable as RawTable
    from maintlab.tables.values import Times as Times
    from maintlab.tables.writer import write_csv as write_csv
else:
    __all__, __getattr__ = lazy_names(__name__)
