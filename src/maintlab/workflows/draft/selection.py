"""Chooses a draft's model by how well it forecasts records that it was not fitted to.

The latest records are held out, or, where the histories are too short for that, some of the assets. From the plainest
model, one change is tried at a time. A change is kept if it lowers the ranked probability score of the held-out
readings and the AIC of the others agrees; or if one of the two is decisive and the other is not decisively against it.
At the end, periods, classes and age must still earn their place beside what came after them.
Held-out years share their weather and their inspectors, so that score alone would often follow chance. For
the same reason, whether years differ is left to the AIC of all the records.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.forecasting.scoring import Scores, pooled, score
from maintlab.multistate.forecasting.splits import Split, pairs_of, split_by_asset, split_by_time
from maintlab.multistate.forecasting.today import usual_gap
from maintlab.multistate.inference.fitting import QuickFit, quick_fit
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.study import Study, parsed
from maintlab.workflows.draft.design import Design, actions_of
from maintlab.workflows.draft.findings import Findings
from maintlab.workflows.draft.traits import Trait
from maintlab.workflows.draft.wear import Wear, moves_in

# The number of moves, or of departures from one state, below which a term is not worth fitting.
_ENOUGH_MOVES, _ENOUGH_FOR_A_SHAPE, _ENOUGH_FOR_A_CURVE = 40, 25, 100
_ENOUGH_TARGETS, _ENOUGH_TO_FORGET = 100, 300
_MOST_COLUMNS_TRIED = 5
_AGELESS: dict[str, Any] = {"age": False, "own_effects": frozenset(), "restarts": ()}
_DECISIVE_AIC, _DECISIVE_GAIN = 10, 2
# As shares of the score: the least gain that is worth a term, and the most that periods may lose.
_WORTH, _TOLERATED = 0.01, 0.05
# A share of the score by which any two models may differ through what the held-out readings have in common.
_SHARED_ERROR = 0.005


@dataclass(frozen=True)
class Step:
    """One change that was tried, the held-out score with it, and the column that it concerns."""

    change: str
    rps: float
    kept: bool
    source: str | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    fits: Sequence[QuickFit]
    scores: Scores

    @property
    def aic(self) -> float:
        return float(np.mean([fit.aic for fit in self.fits]))

    @property
    def parameters(self) -> float:
        return float(np.mean([fit.aic / 2 + fit.loglik for fit in self.fits]))

    def beats(self, other: "Trial") -> bool:
        gain, error = self.scores.advantage_over(other.scores)
        evidence, sigmas = other.aic - self.aic, gain / np.hypot(error, _SHARED_ERROR * other.scores.rps + 1e-12)
        if self.design.recent != other.design.recent:
            # Likelihoods with other weights cannot be compared. Where years differ, it is the old ones that must prove
            # their worth: the records before the cut are too short to show much gain from forgetting.
            return bool(sigmas > (-1 if self.design.periods else 1))
        if self.design.covariates != other.design.covariates and evidence > _DECISIVE_AIC:
            return bool(gain > 0 and (sigmas > 1 or evidence > _DECISIVE_AIC * (self.parameters - other.parameters)))
        if evidence > _DECISIVE_AIC:
            return bool(sigmas > -_DECISIVE_GAIN)
        return bool(
            evidence > -_DECISIVE_AIC
            if sigmas > _DECISIVE_GAIN
            else evidence > 2 and sigmas > 0.5 and gain > _WORTH * other.scores.rps
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """`best` is None where nothing could be held out. `unpromising` holds the columns that were not worth a trial."""

    design: Design
    best: Trial | None
    steps: Sequence[Step]
    cut: float | None
    unpromising: Sequence[str]


class Search:
    """`read` gives the study of a design and the histories that go with it, or refuses a design that cannot explain
    all the records."""

    def __init__(self, found: Findings, wear: Wear, read: Callable[[Design], tuple[Study, Histories]]) -> None:
        self.found, self.wear, self.read = found, wear, read
        self.steps: list[Step] = []
        self._splits: dict[Histories, list[Split]] = {}

    def run(self, start: Design, *, covariates: bool) -> Selection:
        """Without `covariates`, those of `start` are kept as they are."""
        study, histories = self.read(start)
        promising, others = promising_traits(parsed(study).model, histories, self.found.traits if covariates else ())
        if (best := self._trial(start, None)) is None:
            return Selection(start, None, (), None, ())
        self.best, self.last, self.cut = best, best, self._splits[histories][0].cut
        self.steps.append(Step("the plainest model", best.scores.rps, True))
        for change, source, design in self._changes(histories, promising, covariates):
            if design != self.best.design and (trial := self._trial(design, self.best)) is not None:
                self.steps.append(Step(change, trial.scores.rps, self._prefers(trial, self.best), source))
                self.best, self.last = trial if self.steps[-1].kept else self.best, trial
        # A term that was kept early may only have stood in for one that came later.
        for change, source, undone in self._removals(start):
            if (trial := self._trial(self._changed(**undone), self.best)) is not None:
                self.steps.append(Step(change, trial.scores.rps, not self._prefers(self.best, trial), source))
                self.best = trial if self.steps[-1].kept else self.best
        return Selection(self.best.design, self.best, self.steps, self.cut, others)

    def _prefers(self, trial: Trial, other: Trial) -> bool:
        if trial.design.periods == other.design.periods:
            return trial.beats(other)
        # The held-out years are one draw of the very effect in question, so all the years are asked instead.
        without, having = (quick_fit(*self.read(own.design), own.fits[0]).aic for own in (other, trial))
        return without - having > 2 and trial.scores.rps < (1 + _TOLERATED) * other.scores.rps

    def _changes(
        self, histories: Histories, promising: Sequence[tuple[Trait, ...]], covariates: bool
    ) -> Iterator[tuple[str, str | None, Design]]:
        """Each is made to the best design so far. Those that make a fit slow come last."""
        found, wear = self.found, self.wear
        departures = wear.falls.sum(axis=1)
        if found.single:
            departures = np.cumsum(np.bincount(next(iter(histories.readings.values())) + 1)[:0:-1])[::-1][1:]
        enough = departures.sum() >= _ENOUGH_MOVES

        changed = self._changed
        if covariates and enough and found.new is not None and not found.single:
            yield "wear that depends on age", found.new, changed(age=True)
        years = np.ptp(histories.time) / histories.step_length / (found.timing.clock.steps_per_year or np.inf)
        dated = enough and not (histories.ages or found.single) and found.timing.in_years and years >= 4
        if dated:
            yield "years that differ", None, changed(periods=True)
        yield from self._explanations(retry_periods=bool(dated))
        for traits in promising:
            kept = (*self.best.design.covariates, *traits)
            yield f"wear that depends on {traits[0].source}", traits[0].source, changed(covariates=kept)
        yield from self._refinements(departures) if self.best.design.age else ()
        if self.cut is not None and departures.sum() >= _ENOUGH_TO_FORGET:
            yield "more weight on the last round of inspections", None, changed(recent=found.timing.every)
        if enough and not found.single:
            yield "hidden classes of slow and fast assets", None, changed(classes=True)
        shaped = frozenset(np.flatnonzero(departures >= _ENOUGH_FOR_A_SHAPE).tolist())
        yield "wear that depends on the time in a state (Weibull)", None, changed(shaped=shaped)
        if covariates and shaped and self.best.design.age and self.last.aic < self.best.aic:
            yield "the time in a state in place of age", found.new, changed(shaped=shaped, **_AGELESS)

    def _explanations(self, *, retry_periods: bool) -> Iterator[tuple[str, str | None, Design]]:
        """Other ways to account for first readings, and for grades that rise."""
        found, wear, changed, before = self.found, self.wear, self._changed, self.best
        if found.either_start:
            yield "histories that start at the first record, not when new", None, changed(from_new=False)
        if self.best.design.errors:
            yield "unrecorded work in place of misreading", None, changed(errors=False, unrecorded=moves_in(wear.rises))
            common = wear.repairs | moves_in(wear.rises >= 5)
            yield "both unrecorded work and misreading", None, changed(errors=True, unrecorded=common)
        if retry_periods and self.best is not before:
            yield "years that differ", None, changed(periods=True)

    def _refinements(self, departures: np.ndarray) -> Iterator[tuple[str, str | None, Design]]:
        half = (len(departures) + 1) // 2
        if min(departures[:half].sum(), departures[half:].sum()) >= _ENOUGH_FOR_A_CURVE:
            yield (
                "effects that differ between early and late wear",
                None,
                self._changed(own_effects=frozenset(range(half))),
            )
        for action in [a for a in actions_of(self.found, self.wear) if a.effect and not a.renews][-1:]:
            yield f"age counted from the last {action.name}", None, self._changed(restarts=(action.name,))

    def _removals(self, start: Design) -> Iterator[tuple[str, str | None, dict[str, Any]]]:
        design = self.best.design
        if design.periods and (design.shaped or design.classes) and not design.recent:
            yield "without years that differ", None, {"periods": False}
        if design.classes and design.shaped:
            yield "without the classes", None, {"classes": False}
        if design.age and not start.age and (design.shaped or design.classes or design.covariates):
            yield "without age", self.found.new, _AGELESS

    def _changed(self, **changes: Any) -> Design:
        return replace(self.best.design, **changes)

    def _trial(self, design: Design, like: Trial | None) -> Trial | None:
        """None if the records cannot bear this design."""
        with suppress(InputError):
            study, histories = self.read(design)
            if histories not in self._splits:
                self._splits[histories] = _splits_of(parsed(study).model, histories)
            splits = self._splits[histories]
            starts = like.fits if like else [None] * len(splits)
            fits = [quick_fit(study, split.training, start) for split, start in zip(splits, starts, strict=True)]
            scores = pooled([score(fit.model, split) for fit, split in zip(fits, splits, strict=True)])
            return Trial(design, fits, scores) if like is None or scores.count == like.scores.count else None
        return None


def _splits_of(model: Model, histories: Histories) -> list[Split]:
    (name,) = histories.readings
    whole, gap = np.sum(pairs_of(model, histories, name).earlier >= 0), usual_gap(histories)
    # If the usual share of time leaves too little to learn from, only the last round of inspections is held out.
    for cut in (
        (None, np.nanmax(histories.last_read) - gap * histories.step_length) if gap and not histories.ages else ()
    ):
        with suppress(InputError):
            split = split_by_time(model, histories, cut)
            learnt = np.sum(pairs_of(model, split.training, name).earlier >= 0)
            if len(split.targets[name].step) >= _ENOUGH_TARGETS and learnt >= whole / 2:
                return [split]
    return split_by_asset(model, histories)


def promising_traits(
    model: Model, histories: Histories, traits: Sequence[Trait], *, every: bool = False
) -> tuple[list[tuple[Trait, ...]], list[str]]:
    """The traits of the columns that seem to bear on wear, or of `every` one, likeliest first; and the other columns.

    This is a score test. The grades that each asset lost are compared with those that assets in the same state and of
    like age lost in as long, and the excess with the trait. Of a column's kinds, the slowest is the reference.
    """
    (name,) = histories.readings
    pairs = pairs_of(model, histories, name)
    pairs = pairs.take((pairs.earlier >= 0) | (histories.layout.began is not None))
    age = np.nan_to_num(histories.first_age[pairs.asset] + pairs.step, nan=-1)
    like = np.searchsorted(np.quantile(np.append(age, 0), np.linspace(0.2, 0.8, 4)), age) + 5 * (pairs.earlier + 1)
    lost, waited = np.maximum(pairs.outcome - np.maximum(pairs.earlier, 0), 0), pairs.step - pairs.since
    expected = waited * (np.bincount(like, lost) / np.maximum(np.bincount(like, waited), 1))[like]
    visit = np.searchsorted(histories.asset.astype(np.int64) << 32 | histories.step, pairs.asset << 32 | pairs.since)

    def excess(trait: Trait) -> tuple[float, float]:
        """In standard errors, and as a ratio."""
        values = histories.attributes[trait.name][visit]
        values = np.log(values) if trait.logged else values
        known = ~np.isnan(values)
        centred = np.where(known, values - np.sum((values * expected)[known]) / max(expected[known].sum(), 1e-9), 0)
        terms = np.bincount(pairs.asset, (lost - expected) * centred)
        ratio = lost[values == 1].sum() / max(expected[values == 1].sum(), 1e-9)
        return float(abs(terms.sum()) / max(np.linalg.norm(terms), 1e-9)), float(ratio)

    found = []
    for source in dict.fromkeys(trait.source for trait in traits if trait.doubt is None):
        own = {trait: excess(trait) for trait in traits if trait.source == source}
        kinds = sorted(own, key=lambda trait: own[trait][1])
        found.append((max(sigmas for sigmas, _ in own.values()), tuple(kinds[1:] or kinds)))
    found.sort(key=lambda item: -item[0])
    chosen = [own for rank, (sigmas, own) in enumerate(found) if every or (sigmas > 2 and rank < _MOST_COLUMNS_TRIED)]
    return chosen, [own[0].source for _, own in found if own not in chosen]
