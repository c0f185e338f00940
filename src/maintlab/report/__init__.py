"""Results to HTML and figures."""

import importlib

import plotly.graph_objects as go

from maintlab.errors import InputError
from maintlab.files import FilePath, write_atomically
from maintlab.report.page import Page, page_of, render
from maintlab.results import Result

_PAGES = {
    "drift": ["drift"],
    "repairable": ["repairable"],
    "prognosis": ["rul"],
    "multistate": ["study_policy", "study_records", "study_sensitivity", "study_laboratory", "study_questions"],
    "workflows.planning": ["study_records"],
    "workflows.watch": ["watch"],
}


def write_report(result: Result, path: FilePath) -> None:
    write_atomically(path, render(_page(result), result.notices))


def figures_of(result: Result) -> dict[str, go.Figure]:
    blocks = [block for section in _page(result).sections for block in section.blocks]
    return {block.layout.meta: block for block in blocks if isinstance(block, go.Figure)}


def _page(result: Result) -> Page:
    if not isinstance(result, Result):
        raise InputError("Only a result has a report", "Pass what a maintlab function returned")
    # Each module of this package registers the pages of some results, and only those are worth importing.
    owner = type(result).__module__.removeprefix("maintlab.")
    for module in (module for prefix, modules in _PAGES.items() if owner.startswith(prefix) for module in modules):
        importlib.import_module(f"{__name__}.{module}")
    return page_of(result)
