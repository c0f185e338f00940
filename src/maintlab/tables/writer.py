"""CSV output that is safe to open in a spreadsheet."""

import csv
import re

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from maintlab.core.files import FilePath, replacing
from maintlab.tables.cells import FORMULA_PLACE, FORMULA_SIGN

_FORMULA = re.compile(FORMULA_PLACE + FORMULA_SIGN, re.ASCII)
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)
_MANY_ROWS = 100_000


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
            words, merged = pd.factorize(pd.Series([*safe, ""], dtype=object))
            column = pd.Series(pd.Categorical.from_codes(words[codes], merged))
        columns[j] = column
    everything = "".join(texts)
    # Excel reads UTF-8 as such only after a byte-order mark, which plain ASCII does without.
    encoding = "utf-8" if everything.isascii() else "utf-8-sig"
    # With one column there is no comma to show that it is the delimiter, so spaces and semicolons need quotes.
    quote_text = "\r" in everything or (len(titles) == 1 and re.search(r"[ \t;|]", everything))
    packed = str(path).lower().endswith(".gz")
    plain = len(titles) > 1 and encoding == "utf-8" and not packed and not re.search('[",\r\n]', everything)
    with replacing(path) as scratch:
        if plain and len(frame) >= _MANY_ROWS:
            return _write_unquoted(titles, list(columns.values()), scratch)
        pd.DataFrame(columns).to_csv(
            scratch,
            header=titles,
            index=False,
            encoding=encoding,
            errors="replace",
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if quote_text else csv.QUOTE_MINIMAL,
            compression="gzip" if packed else None,
        )


def _write_unquoted(titles: list[str], columns: list[pd.Series], path: FilePath) -> None:
    """What pandas would write, several times faster: each distinct value is put into words once."""
    arrays = []
    for column in columns:
        codes, values = pd.factorize(column)
        words = pa.array(pd.Series(values).astype(str).tolist(), pa.string())
        arrays.append(pa.DictionaryArray.from_arrays(pa.array(codes.astype("int32"), mask=codes < 0), words))
    with open(path, "wb") as stream:
        stream.write((",".join(titles) + "\n").encode())
        options = pyarrow.csv.WriteOptions(include_header=False, batch_size=65_536, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(arrays, names=list(map(str, range(len(arrays))))), stream, options)


def _inert(text: str) -> str:
    return text if _NEGATIVE_NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'\2", text)
