"""A study as the rest of the package sees it: its model and its other sections, each typed and read once."""

import json
import math
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.core.wording import command, either
from maintlab.multistate.model.asset import Model, Place, Slot
from maintlab.multistate.model.measures import Scope
from maintlab.multistate.study import editing, sections
from maintlab.multistate.study.build import Builder
from maintlab.multistate.study.document import Node, Origin, flow, node_of, substitute, typed
from maintlab.multistate.study.programme import ProgrammeSection, read_programme
from maintlab.multistate.study.records import Layout, files_of, path_of, read_records
from maintlab.multistate.study.schema import check_format, check_keys
from maintlab.multistate.study.values import DURATIONS, Values

# In these sections `$name` may be part of a formula, or a new value for that parameter: they are read apart.
_FORMULA_SECTIONS = ("name", "parameters", "figures", "scenarios")
_SECTIONS = ("scope", "optimize", "risk_based", "calibrate", "scenarios", "programme", "records")


@dataclass(frozen=True, eq=False, repr=False)
class ParsedStudy:
    """`original` is the tree of the text `source`, and `written` that tree after any changes.

    A search makes a changed study for each policy, so a section is read when it is first asked for. `load_study` asks
    for them all. To add a section, give it keys in `schema`, a reader, a property here, and a place in _SECTIONS.
    """

    source: str
    original: Node
    written: Node
    faults: tuple[str, ...] = ()
    # Notices on how the file's bytes were read.
    guesses: tuple[str, ...] = ()
    # See `adjusted`.
    unadjusted: "ParsedStudy | None" = None
    adjust: Callable[[Model], Sequence[float]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A cluster worker gets the description, not what was computed from it.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def checked(self) -> Self:
        """The study with a notice of each faulty section, which stops only the commands that use it."""
        _ = self.model
        faults: dict[str, None] = {}
        for section in _SECTIONS:
            try:
                getattr(self, section)
            except InputError as error:
                faults[f"A part of the study that is not used here has a fault. {error}"] = None
        return self if tuple(faults) == self.faults else replace(self, faults=tuple(faults))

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
        check_format(self.written)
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
        builder = Builder(self.root, (*self.guesses, *self.faults))
        return builder.model(), builder.read

    @cached_property
    def model(self) -> Model:
        if self.unadjusted is None or self.adjust is None:
            return self._built[0]
        model = _model_under(self.unadjusted, json.dumps(self.parameters))
        return replace(model, values=tuple(self.adjust(model)))

    @property
    def blanks(self) -> list[str]:
        """The path of each `fit` as it is written."""
        return list(_blanks(self.written)) if self.model.unknown_slots else []

    def value_at(self, path: str) -> Any:
        """What is written at a path, as dicts, lists and text."""
        return editing.found(self.written, path).plain()

    @property
    def open_stays(self) -> Sequence[Node]:
        """Each `stay: fit`, whose law the records are to choose."""
        return self._built[1].open_stays

    @property
    def open_tables(self) -> Sequence[Node]:
        """Each `table: fit`, whose length the records are to give."""
        return self._built[1].open_tables

    @property
    def open_ages(self) -> Sequence[Node]:
        """Each `age: fit`, for which the records are to give the ages."""
        return self._built[1].open_ages

    def known_model(self) -> Model:
        """The model, which must have no `fit` left in it."""
        if unknown := self.model.unknown_slots:
            fitted = either(
                "`maintlab.fit(study).study`", "the file that `maintlab fit STUDY --out FITTED.yaml` writes"
            )
            remedy = f"Use {fitted}, or run {command('plan')}"
            raise self.model.numbers[unknown[0]].place.error("this value is still to be fitted", remedy)
        for attribute in self.model.attributes.values():
            if math.isnan(attribute.typical):
                remedy = f"Write it as {{column: {flow(attribute.column)}, typical: ...}}, or run {command('fit')}"
                raise attribute.place.error("the typical value is not known", remedy)
        return self.model

    @cached_property
    def scope(self) -> Scope:
        """The study's `figures`, and the reader of other formulas."""
        return sections.read_figures(self.root.section("figures"), self.model, self.parameters)

    @cached_property
    def optimize(self) -> sections.OptimizeSection | None:
        return sections.read_optimize(node, self.scope) if (node := self.root.get("optimize")) else None

    @cached_property
    def risk_based(self) -> sections.RiskBasedSection:
        return sections.read_risk_based(self.root.get("risk_based"), self.model)

    @cached_property
    def calibrate(self) -> sections.CalibrateSection | None:
        return sections.read_calibrate(node, self.scope) if (node := self.root.get("calibrate")) else None

    @cached_property
    def scenarios(self) -> Mapping[str, sections.Scenario]:
        return sections.read_scenarios(node, self.scope) if (node := self.root.get("scenarios")) else {}

    @cached_property
    def programme(self) -> ProgrammeSection | None:
        return read_programme(node, self.model) if (node := self.root.get("programme")) else None

    @cached_property
    def records(self) -> Layout:
        return read_records(self.root.get("records"), self.model, Path(self.file).parent)

    @property
    def records_file(self) -> Path | None:
        node = self.root.section("records").get("file")
        return path_of(node, Path(self.file).parent) if node and node.value else None

    @property
    def side_files(self) -> dict[Origin, Path]:
        """The register and the table of work, by where the study names them."""
        records = self.root.section("records")
        nodes = [
            node.get("file")
            for node in map(records.get, ("register", "actions"))
            if node and isinstance(node.value, dict)
        ]
        named = [node for node in (*nodes, records.get("register")) if node and isinstance(node.value, str)]
        return {node.origin: path_of(node, Path(self.file).parent) for node in named}

    @property
    def inputs(self) -> list[FilePath]:
        """The files that no output may overwrite."""
        tables = filter(None, (self.records_file, *self.side_files.values()))
        return [*filter(None, [self.file]), *(file for path in tables for file in files_of(path) or [path])]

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
        known = self.written.section("parameters")
        for name in parameters:
            if name not in known:
                raise InputError(f"'{name}' is not under `parameters`", suggest(name, known), self.file)
        return self.with_changes({f"parameters.{k}": node_of(v, known[k].place) for k, v in parameters.items()})

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """The study with these values at these paths; None removes a key."""
        written = self.written
        for path, value in changes.items():
            written = editing.changed(written, path, value, written.section("parameters"))
        return replace(self, written=written)

    def adjusted(self, adjust: Callable[[Model], Sequence[float]]) -> Self:
        """The study with `adjust(model)` as its model's values, even for a law that a later parameter chooses.

        Only its parameters and its records' file may be changed further.
        """
        return replace(self, unadjusted=self.unadjusted or self, adjust=adjust)

    def filled(self, values: Mapping[Origin, Any]) -> Self:
        """The study with these values in place of the nodes that have these origins."""
        return replace(self, written=editing.filled(self.written, values)) if values else self

    def with_fitted(self, values: Any) -> Self:
        """The study with the value of its slot in place of each `fit`."""

        def fitted(blank: Any) -> Any:
            if isinstance(blank, dict):
                return {key: fitted(item) for key, item in blank.items()}
            return self._number(blank, float(values[blank]))

        return self.filled({origin: fitted(blank) for origin, blank in self._built[1].blanks.items()})

    def with_typical(self, means: Mapping[str, float]) -> Self:
        """The study with these as the typical values of the attributes that have none."""
        changes = {
            f"attributes.{name}": {"column": attribute.column, "typical": flow(float(means[name]))}
            | ({} if attribute.sd is None else {"sd": attribute.sd})
            for name, attribute in self.model.attributes.items()
            if math.isnan(attribute.typical) and math.isfinite(means.get(name, math.nan))
        }
        return self.with_changes(changes) if changes else self

    def _number(self, slot: Slot, value: float) -> Node:
        is_duration = self.model.numbers[slot].kind in DURATIONS
        return Node(self.model.clock.text(value) if is_duration else flow(value), self.place, exact=value)

    def with_records(self, records: object, folder: Path | None = None) -> Self:
        """The study naming this file as its own, as seen from `folder`; if it is a path and the study names one."""
        if not isinstance(records, str | os.PathLike) or self.records_file is None:
            return self
        path = relative_path(Path(records), folder or Path(self.file).parent)
        return self.filled({self.root.need("records").need("file").origin: path})

    @cached_property
    def text(self) -> str:
        """The study as YAML, with the comments of its file."""
        pairs = enumerate(zip(self._built[0].values, self.model.values, strict=True)) if self.adjust else ()
        changes = {self.model.numbers[i].place.path: self._number(i, new) for i, (old, new) in pairs if old != new}
        return editing.render(self.source, self.original, self.with_changes(changes).written)

    def text_at(self, path: FilePath) -> str:
        """The text to save at `path`, from where it must still find its records."""
        folder = Path(path).resolve().parent
        named = self.root.section("records").get("file")
        if folder == Path(self.file).resolve().parent:
            return self.text
        moved = self.filled({origin: relative_path(file, folder) for origin, file in self.side_files.items()})
        is_absolute = named and Path(str(named.value)).is_absolute()
        return moved.text if is_absolute else moved.with_records(self.records_file, folder).text


@lru_cache(maxsize=128)
def _model_under(study: ParsedStudy, parameters: str) -> Model:
    """The same few policies are weighed under many adjustments, and reading a study takes longer than evaluating it."""
    return study.with_parameters(json.loads(parameters)).model


def _blanks(node: Node) -> Iterator[str]:
    if node.value in ("fit", "fit_neighbours"):
        yield node.place.path
    elif isinstance(node.value, dict | list):
        for child in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _blanks(child)


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()
