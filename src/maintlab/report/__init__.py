"""Results to HTML and figures."""

import importlib
import pkgutil

import plotly.graph_objects as go

from maintlab.errors import InputError
from maintlab.files import FilePath, write_atomically
from maintlab.report.page import Page, page_of, render
from maintlab.results import Result


def write_report(result: Result, path: FilePath) -> None:
    write_atomically(path, render(_page(result), result.notices))


def figures_of(result: Result) -> dict[str, go.Figure]:
    blocks = [block for section in _page(result).sections for block in section.blocks]
    return {block.layout.meta: block for block in blocks if isinstance(block, go.Figure)}


def _page(result: Result) -> Page:
    if not isinstance(result, Result):
        raise InputError("Only a result has a report", "Pass what a maintlab function returned")
    # Each module of this package registers the pages of its own results.
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return page_of(result)
