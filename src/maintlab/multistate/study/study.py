"""The public `Study`, and how one is loaded."""

import os
import re
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import IO, Any, TypeVar

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, decode_aloud, read_bytes, refuse_overwrite, write_atomically
from maintlab.core.results import details_of
from maintlab.multistate.model.asset import Place
from maintlab.multistate.study import document
from maintlab.multistate.study.parsing import ParsedStudy

T = TypeVar("T")
_NO_FILE = "<study>"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One kind of asset: how it wears, how it is inspected, what is done about it and what that costs.

    Made by `load_study`. It never changes: `with_parameters` and `with_changes` give a new one.

    Attributes
    ----------
    name : str
        The study's title.
    parameters : dict
        The values under `parameters`, as a study would write them.

    Examples
    --------
    >>> import maintlab
    >>> files = maintlab.example("barrier")
    >>> study = maintlab.load_study("barrier/barrier.yaml").with_changes({"name": "East barrier", "assets": 12})
    >>> study.save("east.yaml")
    >>> maintlab.load_study("east.yaml").to_dict()["assets"]
    12
    """

    _details: ParsedStudy

    @property
    def name(self) -> str:
        """The study's title."""
        return self._details.model.name

    @property
    def parameters(self) -> dict[str, Any]:
        """The values under `parameters`, as a study would write them."""
        return document.typed(self._details.parameters)

    def with_parameters(self, parameters: Mapping[str, Any] | None) -> "Study":
        """The study with other values for some of its parameters."""
        return Study(self._details.with_parameters(parameters)) if parameters else self

    def with_changes(self, changes: Mapping[str, Any]) -> "Study":
        """The study with any of its keys set, added or removed, and checked again.

        Parameters
        ----------
        changes : dict
            The new value at each path, such as ``{"actions.repair.cost": 900, "rules.0.every": "2 years"}``. The
            items of a list count from 0, and the next number adds one. None removes the key.
        """
        return Study(self._details.with_changes(changes).checked())

    def to_dict(self) -> dict[str, Any]:
        """The study as it is written, in dicts and lists that `load_study` reads back."""
        return document.typed(self._details.written.plain())

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the study with its comments and any changes. It still finds its records from there.

        Parameters
        ----------
        path : str or Path
            The file to write.
        overwrite : bool
            Allow `path` to be the file that the study was read from.
        """
        refuse_overwrite(path, [self._details.records_file] if overwrite else self._details.inputs)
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
    """Read a study, and check all its sections.

    Parameters
    ----------
    study : str, Path, dict, open file or Study
        A YAML file, a stream that holds one, or a dict with the same keys. The records of a dict, or of a stream
        that has no file, are looked for in the current folder.
    parameters : dict, optional
        Other values for some of the study's `parameters`.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        At the first fault in the model, with its line and a remedy. A fault under `figures`, `optimize`, `scenarios`,
        `calibrate` or `records` is raised by `check` and by whatever uses that section; other results give a notice.

    References
    ----------
    The manual's reference of the study file, whose model is that of Donat et al. (2008).

    Examples
    --------
    >>> import maintlab
    >>> pump = {"states": ["good", "failed"], "wear": {"good": {"stay": {"exponential": {"mean": "$life"}}}}}
    >>> written = {"format": 1, "step": "1 month", "horizon": "5 years", "components": {"pump": pump}}
    >>> maintlab.load_study(written | {"name": "Pumps", "parameters": {"life": "3 years"}})
    <Study 'Pumps', parameters {'life': '3 years'}>
    """
    if not isinstance(study, Study):
        return Study(parsed(_read(study).with_parameters(parameters)).checked())
    study = study.with_parameters(parameters)
    _ = parsed(study).model
    return study


def _read(source: object) -> Study:
    if isinstance(source, Mapping):
        root = document.node_of(source, Place(_NO_FILE))
        return Study(ParsedStudy("", root, root))
    if isinstance(source, str | os.PathLike):
        return _from_bytes(read_bytes(source, document.MAX_BYTES), os.fspath(source))
    if not hasattr(source, "read"):
        raise InputError("This is not a study", "Give the path of a study file, a dict, or what `load_study` returned")
    content, name = source.read(document.MAX_BYTES + 1), getattr(source, "name", None)
    file = name if isinstance(name, str) else _NO_FILE
    if len(content) > document.MAX_BYTES:
        raise InputError("The study is larger than the limit of 1 MB", "Check what the stream holds", file)
    return study_from_text(content, file) if isinstance(content, str) else _from_bytes(content, file)


def _from_bytes(content: bytes, file: str) -> Study:
    text, notices = decode_aloud(content, file)
    return Study(replace(parsed(study_from_text(text, file)), guesses=tuple(notices)))


def study_from_text(text: str, file: str) -> Study:
    """A study, not yet checked, whose records are found relative to `file`."""
    # Text copied from a word processor or a web page brings no-break spaces, and may bring a code fence.
    text = re.sub("\r\n?", "\n", text.removeprefix("\ufeff"))
    text = re.sub(r"(?m)^```\w* *$", "", re.sub("[\u00a0\u202f]", " ", text))
    root = document.parse(text, file)
    if not isinstance(root.value, dict):
        raise InputError("This is not a study", "A study is YAML that starts with `format: 1`", file, 1)
    return Study(ParsedStudy(text, root, root))
