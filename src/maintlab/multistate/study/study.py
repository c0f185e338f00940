"""The public `Study`, and how one is loaded."""

import os
import re
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import IO, Any, TypeVar

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, read_text, refuse_overwrite, write_atomically
from maintlab.core.results import details_of
from maintlab.multistate.model.asset import Place
from maintlab.multistate.study import document
from maintlab.multistate.study.parsing import ParsedStudy
from maintlab.multistate.study.schema import FORMAT

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One kind of asset: how it wears, how it is inspected, what is done about it and what that costs.

    Made by `load_study`. It never changes: `with_parameters` gives a new one.
    """

    _details: ParsedStudy

    @property
    def name(self) -> str:
        """The study's title."""
        return self._details.model.name

    @property
    def parameters(self) -> dict[str, Any]:
        """The values under `parameters`, as a study would write them."""
        return {name: document.typed(value) for name, value in self._details.parameters.items()}

    def with_parameters(self, parameters: Mapping[str, Any] | None) -> "Study":
        """The study with other values for some of its parameters."""
        return Study(self._details.with_parameters(parameters)) if parameters else self

    def save(self, path: FilePath) -> None:
        """Write the study with its comments and its current parameters. It still finds its records from there."""
        refuse_overwrite(path, self._details.inputs)
        write_atomically(path, self._details.text_at(path))

    def __repr__(self) -> str:
        return f"<Study {self.name!r}, parameters {self.parameters}>"


def parsed(study: Study) -> ParsedStudy:
    """A study's model and sections, for use within the package. `Study(...)` goes the other way."""
    return details_of(study)


def once_per_study(function: Callable[[Study], T]) -> Callable[[Study], T]:
    """Keep a function's result for as long as its study lives. The result must not refer to the study."""
    kept: weakref.WeakKeyDictionary[Study, T] = weakref.WeakKeyDictionary()
    return wraps(function)(lambda study: kept[study] if study in kept else kept.setdefault(study, function(study)))


StudySource = Study | FilePath | Mapping[str, Any] | IO[str] | IO[bytes]


def load_study(study: StudySource, parameters: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study. `parameters` overrides values under its `parameters`."""
    if isinstance(study, Study):
        study = study.with_parameters(parameters)
        _ = parsed(study).scope
        return study
    if not isinstance(study, str | os.PathLike):
        raise InputError("This is not a study", "Give the path of a study file, or what `load_study` returned")
    study = study_from_text(read_text(study, document.MAX_BYTES), os.fspath(study)).with_parameters(parameters)
    parsed(study).check()
    return study


def study_from_text(text: str, file: str) -> Study:
    """A study whose records are found relative to `file`."""
    # Text copied from a word processor or a web page brings no-break spaces, and may bring a code fence.
    text = re.sub(r"(?m)^```\w* *$", "", re.sub("[\u00a0\u202f]", " ", text))
    root = document.parse(text, file)
    if not isinstance(root.value, dict):
        raise InputError("This is not a study", "A study is YAML that starts with `format: 1`", file, 1)
    version = root.get("format")
    if version is not None and version.value not in (str(FORMAT), f"{FORMAT}.0"):
        remedy = f"This release reads format {FORMAT}: correct the number, or upgrade maintlab"
        raise version.error(f"format {document.flow(version.plain())[:40]} is not known", remedy)
    return Study(ParsedStudy(text, root, root))


def parse_setting(setting: str) -> tuple[str, Any]:
    """The name and the value of `name=value`, where the value is YAML."""
    name, equals, value = setting.partition("=")
    if not equals or not value.strip():
        raise Place(f"--set {setting}").error("The value is missing", "Write it as in --set 'every=3 months'")
    return name.strip().removeprefix("$"), document.parse(value, f"--set {name}").plain()
