"""A result's report as JSON, so that the workbench shows the very page that can be downloaded."""

import json

import plotly.graph_objects as go

from maintlab.core.results import Result, Table, show
from maintlab.core.wording import without_folders
from maintlab.report import page_for
from maintlab.report.page import Block


def page_content(result: Result) -> dict[str, object]:
    page = page_for(result)
    texts = {"warnings": page.warnings, "lead": page.lead, "notices": page.minor(result.notices)}
    return {
        "title": without_folders(page.title),
        "headlines": page.headlines,
        **{name: [without_folders(text) for text in each] for name, each in texts.items()},
        "sections": [
            {"title": part.title, "blocks": [block_content(b) for b in part.blocks]} for part in page.sections
        ],
    }


def table_content(table: Table) -> dict[str, object]:
    rows = [[show(cell) for cell in row] for row in table.rows]
    return {"title": table.title, "columns": list(table.columns), "numeric": table.numeric(), "rows": rows}


def block_content(block: Block) -> dict[str, object]:
    if isinstance(block, Table):
        return {"table": table_content(block)}
    if isinstance(block, go.Figure):
        return {"figure": json.loads(block.to_json())}
    return {"text": without_folders(block)}
