"""Limits on tables. Each is far above real use, and is checked before the table is held in memory."""

from maintlab.core.errors import InputError

MAX_BYTES = 2_000_000_000  # of a file, packed or unpacked
MAX_WORKBOOK_BYTES = 1_000_000_000  # of a workbook, unpacked
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_WORKBOOK_CELLS = 25_000_000  # a sheet is read whole, empty cells included
MAX_LINE_BYTES = 1_000_000
# Records pack 5 to 30 times. Small files may pack as well as they like.
MAX_PACKING = 300
PACKING_CHECKED_FROM = 50_000_000

_SMALLER = "Keep only the rows and columns that you need."


def check_bytes(size: int, file: str, *, packed: int | None = None, limit: int | None = None) -> None:
    """Refuse a file that is too large, or that unpacks from `packed` bytes to an implausible size."""
    limit = limit or MAX_BYTES
    if size > limit:
        raise InputError(f"The data is larger than the limit of {limit / 1e6:,.0f} MB.", _SMALLER, file=file)
    if packed is not None and size > max(PACKING_CHECKED_FROM, MAX_PACKING * packed):
        cause = f"The file unpacks to more than the limit of {MAX_PACKING} times its size."
        raise InputError(cause, "If it does hold records, save them as a plain CSV file.", file=file)


def check_shape(rows: int, columns: int, file: str, *, cells: int | None = None) -> None:
    """Refuse a table with too many rows, columns or cells."""
    sizes = (("rows", rows, MAX_ROWS), ("columns", columns, MAX_COLUMNS), ("cells", rows * columns, cells or MAX_CELLS))
    for what, size, limit in sizes:
        if size > limit:
            raise InputError(f"The table spans {size:,} {what}; the limit is {limit:,}.", _SMALLER, file=file)
