"""The one page layout: a title, the answer in plain words, notices, then sections of text, tables and figures."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from importlib.resources import files
from typing import TypeAlias

import jinja2
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from maintlab.core.results import Result, Table
from maintlab.core.wording import without_folders

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#7F7F7F", "#B8A500")
GREY = "#B5BCC4"

Block: TypeAlias = str | Table | go.Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """`lead` is the answer in plain words; `headlines` are a few (label, value) pairs shown large.

    `warnings` could change the decision, and stand above it. The result's other notices are folded away.
    """

    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    headlines: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()

    def minor(self, notices: Sequence[str]) -> list[str]:
        return [notice for notice in notices if notice not in (*self.warnings, *self.lead)]


@singledispatch
def page_of(result: Result) -> Page:
    """The page of a result. Without one of its own, a result shows its summary."""
    return Page("maintlab", [], [Section("Result", result.blocks())])


def literal(text: object) -> str:
    """Users' text for a figure. Plotly reads markup and %{templates} in names, ticks and hover text."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def figure(title: str, x: str = "", y: str = "", height: int = 400) -> go.Figure:
    """An empty figure in the house style. The three texts are escaped here; pass others through `literal`."""
    axis = {"gridcolor": "#E8EBEE", "zeroline": False, "linecolor": GREY, "automargin": True}
    layout = {
        "template": "none",
        "meta": title,
        "title": {"text": literal(title), "x": 0.01, "font": {"size": 15}},
        "xaxis": {"title": {"text": literal(x)}, **axis},
        "yaxis": {"title": {"text": literal(y)}, **axis},
        "colorway": COLOURS,
        "font": {"family": "system-ui, sans-serif", "color": "#1C2630"},
        "height": height,
        "margin": {"l": 60, "r": 20, "t": 50, "b": 50},
    }
    return go.Figure(layout=layout)


def render(page: Page, notices: Sequence[str]) -> str:
    """The page as one HTML text that needs no network."""
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["without_folders"] = without_folders
    drawn = any(isinstance(block, go.Figure) for section in page.sections for block in section.blocks)
    script = Markup(get_plotlyjs()) if drawn else ""
    return environment.from_string(template).render(
        page=page, notices=page.minor(notices), markup=_markup, plotly=script
    )


def _markup(block: Block) -> Markup:
    if isinstance(block, Table):
        return Markup(f'<div class="table">{block.html()}</div>')
    if isinstance(block, go.Figure):
        return Markup('<div class="figure" data-figure="{}"></div>').format(block.to_json())
    return Markup("<p>{}</p>").format(without_folders(block))
