"""A study: its text, any overridden parameters, and the model that they describe."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath, read_text, refuse_overwrite, write_atomically
from maintlab.multistate.model.asset import Model, Place
from maintlab.multistate.study import document
from maintlab.multistate.study.build import Builder
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.schema import FORMAT, check_keys
from maintlab.multistate.study.values import DURATIONS, Values

# In these sections `$name` may be part of a formula, or a new value for that parameter: they are read apart.
_FORMULA_SECTIONS = ("name", "parameters", "figures", "scenarios")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One kind of asset: how it wears, how it is inspected, what is done about it and what that costs.

    Made by `load_study`. It never changes: `with_parameters` gives a new one.
    """

    _text: str
    _file: str
    _written: Node
    _overrides: Mapping[str, Node] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The study's title."""
        return self._model.name

    @property
    def parameters(self) -> dict[str, Any]:
        """The values under `parameters`, as a study would write them."""
        return {name: document.typed(node.plain()) for name, node in self._parameter_nodes.items()}

    def with_parameters(self, parameters: Mapping[str, Any] | None) -> "Study":
        """The study with other values for some of its parameters."""
        if not parameters:
            return self
        known = self._parameter_nodes
        for name in parameters:
            if name not in known:
                raise InputError(f"'{name}' is not under `parameters`", suggest(name, known), self._file)
        nodes = {name: document.node_of(value, known[name].place) for name, value in parameters.items()}
        return replace(self, _overrides={**self._overrides, **nodes})

    def save(self, path: FilePath) -> None:
        """Write the study with its comments and its current parameters. It still finds its records from there."""
        refuse_overwrite(path, self._inputs)
        write_atomically(path, self._text_at(path))

    def __repr__(self) -> str:
        return f"<Study {self.name!r}, parameters {self.parameters}>"

    def __getstate__(self) -> dict[str, Any]:
        # A cluster worker gets the description, not what was computed from it.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def _parameter_nodes(self) -> dict[str, Node]:
        return {**self._written.section("parameters"), **self._overrides}

    @cached_property
    def _substituted(self) -> tuple[Node, dict[str, int]]:
        sections = self._written.entries()
        body = {key: node for key, node in sections.items() if key not in _FORMULA_SECTIONS}
        root, uses = document.substitute(replace(self._written, value=body), self._parameter_nodes)
        apart = {key: node for key, node in sections.items() if key in _FORMULA_SECTIONS}
        title = self._parameter_nodes.get(str(apart["name"].value)[1:]) if "name" in apart else None
        if title and str(apart["name"].value).startswith("$"):
            apart["name"] = title
        return replace(root, value=root.entries() | apart), uses

    @property
    def _root(self) -> Node:
        """The tree with parameters substituted."""
        return self._substituted[0]

    @cached_property
    def _built(self) -> tuple[Model, Values]:
        check_keys(self._root)
        builder = Builder(self._root)
        return builder.model(), builder.read

    @property
    def _model(self) -> Model:
        return self._built[0]

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        """What has been compiled from this study."""
        return {}

    def _known_model(self) -> Model:
        """The model, which must have no `fit` left in it."""
        model = self._model
        if unknown := model.unknown_slots:
            remedy = "Run `maintlab fit STUDY --out FITTED.yaml` and use that file, or run `maintlab plan STUDY`"
            raise model.numbers[unknown[0]].place.error("this value is still to be fitted", remedy)
        return model

    def _schedule_parameters(self) -> set[str]:
        """The parameters that set only the dates of schedules, so that one compiled model serves all their values."""
        model = self._model
        found = [signal.schedule for signal in model.signals.values()] + [rule.schedule for rule in model.rules]
        schedules = {id(schedule): schedule for schedule in found if schedule}.values()
        counts = Counter(name for s in schedules for name in (s.every_parameter, s.first_parameter) if name)
        return {name for name, count in counts.items() if count == self._substituted[1][name]}

    @property
    def _records_file(self) -> Path | None:
        records = self._root.get("records")
        node = records.get("file") if records else None
        return None if node is None else Path(self._file).parent / node.text("a file name").replace("\\", "/")

    @property
    def _inputs(self) -> list[FilePath]:
        """The files that no output may overwrite."""
        return [path for path in (self._file, self._records_file) if path]

    def _rewritten(self, changes: Mapping[tuple[int, int], Any]) -> "Study":
        text = document.rewrite(self._text, changes)
        return Study(text, self._file, document.parse(text, self._file), self._overrides)

    def _flattened(self) -> "Study":
        """The same study with its overrides written into its text."""
        if not self._overrides:
            return self
        written = self._written.section("parameters")
        changes = {span: node.plain() for name, node in self._overrides.items() if (span := written[name].span)}
        return replace(self._rewritten(changes), _overrides={})

    def _with_fitted(self, values: Any) -> "Study":
        """The study with the value of its slot in place of each `fit`."""
        model, read = self._built

        def filled(blank: Any) -> Any:
            if isinstance(blank, dict):
                return {key: filled(item) for key, item in blank.items()}
            return model.clock.text(values[blank]) if model.numbers[blank].kind in DURATIONS else float(values[blank])

        return self._rewritten({span: filled(blank) for span, blank in read.blanks.items()})

    def _with_records(self, records: object) -> "Study":
        """The study naming this file as its own, if it is a path and the study names one."""
        if not isinstance(records, str | os.PathLike) or self._records_file is None:
            return self
        flat = self._flattened()
        span = flat._root.need("records").need("file").span
        return flat._rewritten({span: relative_path(Path(records), Path(self._file).parent)}) if span else self

    def _text_at(self, path: FilePath) -> str:
        """The text to save at `path`."""
        study = self._flattened()
        records, folder = study._records_file, Path(path).resolve().parent
        if records is None or folder == Path(self._file).resolve().parent:
            return study._text
        node = study._root.need("records").need("file")
        if Path(node.text()).is_absolute() or node.span is None:
            return study._text
        return document.rewrite(study._text, {node.span: relative_path(records, folder)})


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()


StudySource = Study | FilePath


def load_study(study: StudySource, parameters: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study file. `parameters` overrides values under its `parameters`."""
    if not isinstance(study, Study):
        if not isinstance(study, str | os.PathLike):
            raise InputError("This is not a study", "Give the path of a study file, or what `load_study` returned")
        study = study_from_text(read_text(study, document.MAX_BYTES), os.fspath(study))
    study = study.with_parameters(parameters)
    _ = study._model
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
    return Study(text, file, root)


def parse_setting(setting: str) -> tuple[str, Any]:
    """The name and the value of `name=value`, where the value is YAML."""
    name, equals, value = setting.partition("=")
    if not equals or not value.strip():
        raise Place(f"--set {setting}").error("The value is missing", "Write it as in --set 'every=3 months'")
    return name.strip().removeprefix("$"), document.parse(value, f"--set {name}").plain()
