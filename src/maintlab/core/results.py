"""What every result can do: become JSON, print a summary, display in a notebook and draw itself."""

import html
import importlib
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from maintlab.core.files import FilePath

if TYPE_CHECKING:
    import pandas as pd

_Details_co = TypeVar("_Details_co", covariant=True)
# A share or an amount as `core.rounding` writes it. Plain digits may be an asset's name.
_ROUNDED = re.compile(r"-?[^\w\s]?\d[\d,]*(\.\d+%?|,\d{3}|%| [mb]illion)( [mb]illion)?( [A-Z]{3})?")


def show(value: object) -> str:
    """A value as a person would write it: about four significant digits, and a dash for nothing."""
    if hasattr(value, "item") and not hasattr(value, "__len__"):
        value = value.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, float):
        if math.isnan(value):
            return "-"
        if 1e-7 <= abs(value) < 1e-4:
            return f"{Decimal(f'{value:.3g}'):f}"
        return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(show(item) for item in value) + "]"
    text = str(plain(value))
    return "-" if value is None or plain(value) is None else text


def printable(text: str) -> str:
    """Text with control characters spelt out, so that a name in a file cannot drive the terminal."""
    hidden = ("Cc", "Cf", "Cs")
    return "".join(repr(c)[1:-1] if c != "\n" and unicodedata.category(c) in hidden else c for c in text)


def plain(value: Any) -> Any:
    """A value made of JSON's types only. NaN and infinities become None, a DataFrame a list of rows."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if str(value) in ("NaT", "<NA>"):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    return plain(value.to_dict()) if hasattr(value, "to_dict") else str(value)


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real) or (isinstance(cell, str) and bool(_ROUNDED.fullmatch(cell)))


@dataclass(frozen=True)
class Table:
    """A small table for people to read."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    @classmethod
    def of(cls, title: str, frame: "pd.DataFrame", limit: int | None = None) -> "Table":
        """The first `limit` rows of a DataFrame; the title says when some are left out."""
        if limit is not None and len(frame) > limit:
            title, frame = f"{title} (first {limit:,} of {len(frame):,})", frame.head(limit)
        names = [str(name).replace("_", " ") for name in frame.columns]
        return cls(title, names, list(frame.itertuples(index=False, name=None)))

    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers and so is aligned to the right."""
        return [any(_is_number(row[i]) for row in self.rows) for i in range(len(self.columns))]

    def text(self) -> str:
        cells = [list(self.columns)] + [[show(cell) for cell in row] for row in self.rows]
        cells = [[printable(cell).replace("\n", " ") for cell in row] for row in cells]
        widths = [max(len(cell) for cell in column) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        aligns = [str.rjust if right else str.ljust for right in self.numeric()]
        lines = ["  ".join(a(c, w) for a, c, w in zip(aligns, row, widths, strict=True)).rstrip() for row in cells]
        return "\n".join([printable(self.title), *lines] if self.title else lines)

    def html(self) -> str:
        styles = [f'style="text-align:{"right" if right else "left"}"' for right in self.numeric()]

        def line(tag: str, row: Sequence[object]) -> str:
            cells = (f"<{tag} {style}>{html.escape(show(c))}</{tag}>" for style, c in zip(styles, row, strict=True))
            return "<tr>" + "".join(cells) + "</tr>"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        body = "".join(line("td", row) for row in self.rows)
        return f"<table>{caption}<thead>{line('th', self.columns)}</thead><tbody>{body}</tbody></table>"


class Result:
    """Base of every result. Subclasses are `@dataclass(frozen=True, repr=False, eq=False)` with a `notices` field."""

    notices: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        """The fields of the JSON object; arrays and DataFrames may be left as they are."""
        raise NotImplementedError

    def blocks(self) -> Sequence[str | Table]:
        """The short readable answer, as paragraphs and tables."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as the command line gives it with `--json`."""
        return plain({**self._content(), "notices": self.notices})

    def summary(self) -> str:
        """The result as the command line prints it."""
        return "\n\n".join(block.text() if isinstance(block, Table) else printable(block) for block in self.blocks())

    def report(self, path: FilePath) -> None:
        """Write one HTML file that opens offline."""
        _report_layer().write_report(self, path)

    def plot(self) -> dict[str, Any]:
        """The report's Plotly figures, by title."""
        return _report_layer().figures_of(self)

    def __repr__(self) -> str:
        return "\n\n".join([self.summary(), *(f"Note: {printable(notice)}" for notice in self.notices)])

    def _repr_html_(self) -> str:
        blocks = [*self.blocks(), *(f"Note: {notice}" for notice in self.notices)]
        return "".join(b.html() if isinstance(b, Table) else f"<p>{html.escape(b)}</p>" for b in blocks)


class _Detailed(Protocol[_Details_co]):
    @property
    def _details(self) -> _Details_co: ...


def details_of(result: _Detailed[_Details_co]) -> _Details_co:
    """What a result keeps for reports and workflows, apart from its public attributes. It may change in any release."""
    return result._details  # noqa: SLF001


def _report_layer() -> Any:
    # The one upward call, bound late: results can draw themselves, yet nothing below the report layer needs Plotly.
    return importlib.import_module("maintlab.report")
