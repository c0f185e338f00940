"""CSV output that is safe to open in a spreadsheet."""

import csv
import re

import pandas as pd

from maintlab.files import FilePath, replacing
from maintlab.tables.cells import FORMULA_PLACE, FORMULA_SIGN

_FORMULA = re.compile(FORMULA_PLACE + FORMULA_SIGN, re.ASCII)
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    """Write the frame, without its index, whole or not at all.

    Text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` takes off again.
    """
    titles = [str(_inert(str(title))) for title in frame.columns]
    columns, texts = {}, list(titles)
    for j in range(frame.shape[1]):
        column = frame.iloc[:, j].reset_index(drop=True)
        if column.dtype.kind not in "biufmM":
            column = column.astype(object).map(str, na_action="ignore") if column.dtype == object else column
            codes, values = pd.factorize(column)
            safe = [_inert(str(value)) for value in values]
            texts += safe
            column = pd.Series([*safe, ""], dtype=object).take(codes).reset_index(drop=True)
        columns[j] = column
    everything = "".join(texts)
    # Excel reads UTF-8 as such only after a byte-order mark, which plain ASCII does without.
    encoding = "utf-8" if everything.isascii() else "utf-8-sig"
    # With one column there is no comma to show that it is the delimiter, so spaces and semicolons need quotes.
    quote_text = "\r" in everything or (len(titles) == 1 and re.search(r"[ \t;|]", everything))
    with replacing(path) as scratch:
        pd.DataFrame(columns).to_csv(
            scratch,
            header=titles,
            index=False,
            encoding=encoding,
            errors="replace",
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if quote_text else csv.QUOTE_MINIMAL,
            compression="gzip" if str(path).lower().endswith(".gz") else None,
        )


def _inert(text: str) -> str:
    return text if _NEGATIVE_NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'\2", text)
