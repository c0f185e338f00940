"""From what a table says of itself to a study under which every history is possible, and which forecasts best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.fitting import QuickFit, quick_fit
from maintlab.multistate.inference.solving import trial_values
from maintlab.multistate.records.histories import Histories, read_histories
from maintlab.multistate.study import Study, load_study, parsed
from maintlab.multistate.study.differences import AGE_KEY
from maintlab.multistate.study.study import study_from_text
from maintlab.tables import RawTable
from maintlab.tables.cells import name_key
from maintlab.workflows.draft.design import Design
from maintlab.workflows.draft.findings import Findings, Given
from maintlab.workflows.draft.selection import Search, Selection, promising_traits
from maintlab.workflows.draft.traits import Trait, size_among
from maintlab.workflows.draft.wear import Wear, moves_in, outline_of, shows_at_once, wear_of
from maintlab.workflows.draft.writing import text_of

# Every history is checked to be possible. The model is chosen on a sample with about this many readings.
_TRIAL_READINGS = 12_000


@dataclass(frozen=True, eq=False)
class Modelled:
    """`histories` are those of `study`, and `trial` its fit to a sample of them."""

    found: Findings
    wear: Wear
    design: Design
    selection: Selection
    study: Study
    histories: Histories
    trial: QuickFit


class _Reader:
    """The study of each design, and the histories that go with it. `found` and `wear` may be replaced at first."""

    def __init__(self, found: Findings, table: RawTable, file: str) -> None:
        self.found, self.table = found, table
        self.wear = outline_of(len(found.scale.states), len(found.work.actions))
        self.plain = Design(from_new=found.from_new, attributes=tuple(found.traits))
        self._parse = cache(lambda text: study_from_text(text, file))
        self._read: dict[Design, Histories] = {}
        self._samples: dict[Histories, Histories] = {}
        self._possible: dict[Design, bool] = {}

    def study(self, design: Design, *, with_policy: bool = False) -> Study:
        return self._parse(text_of(self.found, self.wear, design, with_policy=with_policy))

    def histories(self, study: Study) -> Histories:
        return read_histories(study, replace(self.table, notices=list(self.table.notices)))

    def whole(self, design: Design) -> Histories:
        keys = {name: getattr(design, name) for name in ("from_new", "restarts", "recent")}
        if (own := replace(self.plain, age=bool(design.restarts), **keys)) not in self._read:
            self._read[own] = self.histories(self.study(own))
        return self._read[own]

    def is_possible(self, design: Design) -> bool:
        """Whether every history could happen."""
        own = replace(self.plain, from_new=design.from_new, errors=design.errors, unrecorded=design.unrecorded)
        if own not in self._possible:
            self._possible[own] = _explains(self.study(own), self.whole(own))
        return self._possible[own]

    def trial(self, design: Design) -> tuple[Study, Histories]:
        """With a sample of the histories."""
        if not self.is_possible(design):
            raise InputError("Some history is impossible under this model")
        if (whole := self.whole(design)) not in self._samples:
            self._samples[whole] = whole.sample(max(round(_TRIAL_READINGS * len(whole.assets) / len(whole.step)), 200))
        return self.study(design), self._samples[whole]

    def start(self) -> Design:
        """Settle what the histories show, and give the plainest design under which they are all possible."""
        outline, work = self.study(self.plain), self.found.work
        histories = self.histories(outline)
        if (work.table or work.column is None) and shows_at_once(histories):
            self.found = replace(self.found, work=replace(work, before_reading=True))
            histories = self.histories(self.study(self.plain))
        self.found = replace(self.found, assets=int(histories.in_service.sum()) or 1)
        known = list(parsed(outline).model.actions)
        self.wear = wear_of(histories, len(self.found.scale.states), [known.index(name) for name in work.actions])
        design = _plainest(self.found, self.wear, self.plain)
        if not self.is_possible(design):
            self.wear = replace(self.wear, repairs=moves_in(self.wear.rises))
            design = replace(design, unrecorded=self.wear.repairs)
            study, histories = self.study(design), self.whole(design)
            screen(parsed(study).model, histories, trial_values(study, histories))
            self._possible[design] = True
        return design


def model_of(found: Findings, table: RawTable, given: Given, file: str) -> Modelled:
    read = _Reader(found, table, file)
    start, forced = read.start(), given.lists.get("covariates")
    if forced is not None:
        start = _with_covariates(start, found, forced, *read.trial(start))
    selection = Search(read.found, read.wear, read.trial).run(start, covariates=forced is None)
    design, like = selection.design, selection.best.fits[0] if selection.best else None
    while endless := _endless(trial := quick_fit(*read.trial(design), like), found, design, read.whole(design)):
        design = replace(design, shaped=design.shaped - endless)
    used = [*_among(found.traits, given.lists.get("attributes", ())), size_among(found.traits), *design.covariates]
    design = replace(design, attributes=tuple(trait for trait in found.traits if trait in used))
    study = load_study(read.study(design, with_policy=True))
    return Modelled(read.found, read.wear, design, selection, study, read.histories(study), trial)


def _plainest(found: Findings, wear: Wear, design: Design) -> Design:
    """Rises are slips in reading if they can be; but not where the scores show them to be too large for that."""
    rises = moves_in(wear.rises)
    if rises <= wear.repairs or not found.scale.noisy:
        return replace(design, unrecorded=rises)
    return replace(design, errors=True, unrecorded=wear.repairs)


def _explains(study: Study, histories: Histories) -> bool:
    try:
        return not screen(parsed(study).model, histories, trial_values(study, histories)).set_aside
    except InputError:
        return False


def _among(traits: Sequence[Trait], columns: Sequence[str]) -> list[Trait]:
    return [trait for trait in traits if name_key(trait.source) in map(name_key, columns)]


def _with_covariates(design: Design, found: Findings, names: Sequence[str], study: Study, sample: Histories) -> Design:
    if AGE_KEY in names and found.new is None:
        raise InputError("No column gives the assets' ages", f"Name the year of building with {option('built')}")
    traits = [replace(trait, doubt=None) for trait in _among(found.traits, names)]
    chosen = {
        trait.name for own in promising_traits(parsed(study).model, sample, traits, every=True)[0] for trait in own
    }
    return replace(design, age=AGE_KEY in names, covariates=tuple(t for t in found.traits if t.name in chosen))


def _endless(trial: QuickFit, found: Findings, design: Design, histories: Histories) -> set[int]:
    """The states whose stay has a tail far beyond the records: it is not known from them, and is slow to compute."""
    stays, values = trial.model.components["condition"].wear, np.array(trial.model.values)
    laws = {state: stays[found.scale.states[state]].exits[0].stay.results() for state in design.shaped}
    far = 50 * int(histories.lengths.max())
    return {state for state, (stay, *_) in laws.items() if stay.law(values).survival(far) > 1e-4}
