"""Results to HTML and figures."""

import importlib
import pkgutil
from functools import cache

import plotly.graph_objects as go

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, write_atomically
from maintlab.core.results import Result
from maintlab.report.page import Page, page_of, render


def write_report(result: Result, path: FilePath) -> None:
    write_atomically(path, render(page_for(result), result.notices))


def figures_of(result: Result) -> dict[str, go.Figure]:
    blocks = [block for section in page_for(result).sections for block in section.blocks]
    return {block.layout.meta: block for block in blocks if isinstance(block, go.Figure)}


def page_for(result: Result) -> Page:
    if not isinstance(result, Result):
        raise InputError("Only a result has a report", "Pass what a maintlab function returned")
    _register_pages()
    return page_of(result)


@cache
def _register_pages() -> None:
    """Each module of this package registers its pages with `page_of`, by the type of their result."""
    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        importlib.import_module(module.name)
