"""Writes the references that come from the code: `python -m tools.generate_docs`, or `make docs`."""

from pathlib import Path

from maintlab.core.files import write_atomically
from maintlab.multistate.study.schema import schema_text
from tools import command_reference, python_reference

DOCS = Path(__file__).resolve().parents[1] / "docs"
_MARK = "<!-- Written by `make docs`. Edit the help texts and docstrings, or tools/, not this file. -->\n"
GENERATED = {
    "command-line.md": lambda: _MARK + command_reference.page(),
    "python-api.md": lambda: _MARK + python_reference.page(),
    "study.schema.json": schema_text,
}

if __name__ == "__main__":
    for name, text in GENERATED.items():
        write_atomically(DOCS / name, text())
        print(f"Wrote docs/{name}")
