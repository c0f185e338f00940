"""The entries of a form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Choice:
    value: Any
    label: str


@dataclass(frozen=True)
class Field:
    """A number is written with its `suffix`, such as " years" or " * area", which `suffixes` lets the user choose.

    With `is_ordered`, the choices are a scale.
    """

    id: str
    label: str
    type: Literal["number", "text", "choice", "file", "flag"] = "number"
    value: Any = None
    unit: str = ""
    hint: str = ""
    placeholder: str = ""
    required: bool = False
    choices: Sequence[Choice] = ()
    is_ordered: bool = False
    suffix: str = ""
    suffixes: Sequence[Choice] = ()


@dataclass(frozen=True)
class Group:
    title: str
    fields: Sequence[Field]
    about: str = ""
    folded: bool = False
