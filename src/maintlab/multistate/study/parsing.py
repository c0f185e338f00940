"""A study as the rest of the package sees it: its model and its other sections, each typed and read once."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.multistate.model.asset import Model, Place
from maintlab.multistate.model.measures import Scope
from maintlab.multistate.study import editing, sections
from maintlab.multistate.study.build import Builder
from maintlab.multistate.study.document import Node, Origin, flow, substitute, typed
from maintlab.multistate.study.records import Layout, read_records
from maintlab.multistate.study.schema import check_keys
from maintlab.multistate.study.values import DURATIONS, Values

# In these sections `$name` may be part of a formula, or a new value for that parameter: they are read apart.
_FORMULA_SECTIONS = ("name", "parameters", "figures", "scenarios")


@dataclass(frozen=True, eq=False, repr=False)
class ParsedStudy:
    """`original` is the tree of the text `source`, and `written` that tree after any changes.

    A search makes a changed study for each policy, so a section is read when it is first asked for. `load_study` asks
    for them all. To add a section, give it keys in `schema`, a reader, a property here, and a place in `check`.
    """

    source: str
    original: Node
    written: Node

    def __getstate__(self) -> dict[str, Any]:
        # A cluster worker gets the description, not what was computed from it.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def check(self) -> None:
        _ = self.scope, self.optimize, self.calibrate, self.scenarios, self.records

    @property
    def place(self) -> Place:
        return self.original.place

    @property
    def file(self) -> str:
        return self.place.file

    @cached_property
    def parameters(self) -> Mapping[str, Any]:
        return {name: typed(node.plain()) for name, node in self.written.section("parameters").items()}

    @cached_property
    def _substituted(self) -> tuple[Node, dict[str, int]]:
        entries, parameters = self.written.entries(), self.written.section("parameters")
        body = {key: node for key, node in entries.items() if key not in _FORMULA_SECTIONS}
        root, uses = substitute(replace(self.written, value=body), parameters)
        apart = {key: node for key, node in entries.items() if key in _FORMULA_SECTIONS}
        if "name" in apart and (title := str(apart["name"].value)).startswith("$"):
            apart["name"] = parameters.get(title[1:], apart["name"])
        return replace(root, value=root.entries() | apart), uses

    @property
    def root(self) -> Node:
        """The tree with parameters substituted."""
        return self._substituted[0]

    @property
    def uses(self) -> Mapping[str, int]:
        """How many times each parameter is used, outside formulas."""
        return self._substituted[1]

    @cached_property
    def _built(self) -> tuple[Model, Values]:
        check_keys(self.root)
        builder = Builder(self.root)
        return builder.model(), builder.read

    @property
    def model(self) -> Model:
        return self._built[0]

    @property
    def open_stays(self) -> Sequence[Node]:
        """Each `stay: fit`, whose law the records are to choose."""
        return self._built[1].open_stays

    @property
    def open_tables(self) -> Sequence[Node]:
        """Each `table: fit`, whose length the records are to give."""
        return self._built[1].open_tables

    def known_model(self) -> Model:
        """The model, which must have no `fit` left in it."""
        if unknown := self.model.unknown_slots:
            remedy = "Run `maintlab fit STUDY --out FITTED.yaml` and use that file, or run `maintlab plan STUDY`"
            raise self.model.numbers[unknown[0]].place.error("this value is still to be fitted", remedy)
        return self.model

    @cached_property
    def scope(self) -> Scope:
        """The study's `figures`, and the reader of other formulas."""
        return sections.read_figures(self.root.section("figures"), self.model, self.parameters)

    @cached_property
    def optimize(self) -> sections.OptimizeSection | None:
        return sections.read_optimize(node, self.scope) if (node := self.root.get("optimize")) else None

    @cached_property
    def calibrate(self) -> sections.CalibrateSection | None:
        return sections.read_calibrate(node, self.scope) if (node := self.root.get("calibrate")) else None

    @cached_property
    def scenarios(self) -> Mapping[str, sections.Scenario]:
        return sections.read_scenarios(node, self.scope) if (node := self.root.get("scenarios")) else {}

    @cached_property
    def records(self) -> Layout:
        return read_records(self.root.get("records"), self.model)

    @property
    def records_file(self) -> Path | None:
        return None if self.records.file is None else Path(self.file).parent / self.records.file

    @property
    def inputs(self) -> list[FilePath]:
        """The files that no output may overwrite."""
        return [path for path in (self.file, self.records_file) if path]

    @cached_property
    def schedule_parameters(self) -> frozenset[str]:
        """The parameters that set only the dates of schedules, so that one compiled model serves all their values."""
        found = [signal.schedule for signal in self.model.signals.values()] + [
            rule.schedule for rule in self.model.rules
        ]
        schedules = {id(schedule): schedule for schedule in found if schedule}.values()
        counts = Counter(name for s in schedules for name in (s.every_parameter, s.first_parameter) if name)
        return frozenset(name for name, count in counts.items() if count == self.uses[name])

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        written, known = self.written, self.written.section("parameters")
        for name, value in parameters.items():
            if name not in known:
                raise InputError(f"'{name}' is not under `parameters`", suggest(name, known), self.file)
            written = editing.changed(written, ("parameters", name), value)
        return replace(self, written=written)

    def filled(self, values: Mapping[Origin, Any]) -> Self:
        """The study with these values in place of the nodes that have these origins."""
        return replace(self, written=editing.filled(self.written, values)) if values else self

    def with_fitted(self, values: Any) -> Self:
        """The study with the value of its slot in place of each `fit`."""
        model = self.model

        def fitted(blank: Any) -> Any:
            if isinstance(blank, dict):
                return {key: fitted(item) for key, item in blank.items()}
            value = float(values[blank])
            text = model.clock.text(value) if model.numbers[blank].kind in DURATIONS else flow(value)
            return Node(text, self.place, exact=value)

        return self.filled({origin: fitted(blank) for origin, blank in self._built[1].blanks.items()})

    def with_records(self, records: object, folder: Path | None = None) -> Self:
        """The study naming this file as its own, as seen from `folder`; if it is a path and the study names one."""
        if not isinstance(records, str | os.PathLike) or self.records.file is None:
            return self
        path = relative_path(Path(records), folder or Path(self.file).parent)
        return self.filled({self.root.need("records").need("file").origin: path})

    @cached_property
    def text(self) -> str:
        """The study as YAML, with the comments of its file."""
        return editing.render(self.source, self.original, self.written)

    def text_at(self, path: FilePath) -> str:
        """The text to save at `path`, from where it must still find its records."""
        folder = Path(path).resolve().parent
        if folder == Path(self.file).resolve().parent or Path(self.records.file or "").is_absolute():
            return self.text
        return self.with_records(self.records_file, folder).text


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()
