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


def model_of(found: Findings, table: RawTable, given: Given, file: str) -> Modelled:
    size, actions = len(found.scale.states), len(found.work.actions)
    wear, plain = outline_of(size, actions), Design(from_new=found.from_new, attributes=tuple(found.traits))

    parse = cache(lambda text: study_from_text(text, file))

    def study_of(design: Design, *, with_policy: bool = False) -> Study:
        return parse(text_of(found, wear, design, with_policy=with_policy))

    def histories_of(design: Design, *, with_policy: bool = False) -> Histories:
        return read_histories(study_of(design, with_policy=with_policy), replace(table, notices=list(table.notices)))

    whole = histories_of(plain)
    if (found.work.table or found.work.column is None) and shows_at_once(whole):
        found = replace(found, work=replace(found.work, before_reading=True))
        whole = histories_of(plain)
    found, wear = replace(found, assets=int(whole.in_service.sum()) or 1), wear_of(whole, size, actions)
    start = _plainest(found, wear, plain)
    if not _explains(study_of(start), whole):
        wear = replace(wear, repairs=moves_in(wear.rises))
        start = replace(start, unrecorded=wear.repairs)
        screen(parsed(study_of(start)).model, whole, trial_values(study_of(start), whole))

    most = max(round(_TRIAL_READINGS * len(whole.assets) / len(whole.step)), 200)
    samples = {(plain.from_new, plain.restarts): whole.sample(most)}

    def read(design: Design) -> tuple[Study, Histories]:
        if (key := (design.from_new, design.restarts)) not in samples:
            samples[key] = histories_of(design).sample(most)
        return study_of(design), samples[key]

    if (forced := given.lists.get("covariates")) is not None:
        start = _with_covariates(start, found, forced, *read(start))
    selection = Search(found, wear, read).run(start, covariates=forced is None)
    listed = [*_among(found.traits, given.lists.get("attributes", ())), size_among(found.traits)]
    kept = tuple(trait for trait in found.traits if trait in (*listed, *selection.design.covariates))
    design, like = replace(selection.design, attributes=kept), selection.best.fits[0] if selection.best else None
    while True:
        trial = quick_fit(*read(replace(design, attributes=plain.attributes)), like)
        if not (endless := _endless(trial, found, design, whole)):
            study, histories = load_study(study_of(design, with_policy=True)), histories_of(design, with_policy=True)
            return Modelled(found, wear, design, selection, study, histories, trial)
        design = replace(design, shaped=design.shaped - endless)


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
