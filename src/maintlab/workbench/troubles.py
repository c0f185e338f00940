"""An error as the page shows it: a message, and a question where an answer would settle it."""

import os
from pathlib import Path

from maintlab.core.errors import InputError
from maintlab.core.results import plain
from maintlab.core.wording import without_folders
from maintlab.workbench.folder import Conflict

OUR_FAULT = "This is a fault in maintlab, not in your file. The workbench's terminal has the details."
_CHOICES = {
    ("dates", "day-first"): "Day first: 31/01/2024",
    ("dates", "month-first"): "Month first: 01/31/2024",
    ("dates", "excel"): "Excel's day numbers: 45322",
    ("decimal", "point"): "Decimal point: 1,234.5",
    ("decimal", "comma"): "Decimal comma: 1.234,5",
    ("best", "low"): "The lowest is best",
    ("best", "high"): "The highest is best",
}


def choice_in_words(argument: str, value: object) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return _CHOICES.get((argument, text), text)


def trouble_of(error: InputError) -> dict[str, object]:
    named = str(error).replace(error.file, Path(error.file).name, 1) if error.file else str(error)
    trouble: dict[str, object] = {"message": without_folders(named.replace(os.getcwd() + os.sep, ""))}
    if isinstance(error, Conflict):
        trouble["conflict"] = error.version
    if error.argument:
        trouble["question"] = {
            "argument": error.argument,
            "label": error.argument.replace("_", " ").capitalize(),
            "text": without_folders(error.cause) if error.choices else trouble["message"],
            "choices": [{"value": plain(c), "label": choice_in_words(error.argument, c)} for c in error.choices[:40]],
        }
    return trouble
