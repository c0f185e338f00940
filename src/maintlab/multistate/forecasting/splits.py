"""Records split into those that a model may learn from and later readings that it must forecast.

A reading is a *target* only if no work was recorded between it and the asset's last known reading: neither the model
nor a baseline could have known of that work. Readings that date an entry are made because of it, and are left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import either, option
from maintlab.multistate.forecasting.today import time_in_words, usual_gap
from maintlab.multistate.inference.beliefs import Beliefs, beliefs_of
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.entries import telling_readings
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories

# With fewer readings at the very times asked for, those within a usual gap of them count too.
_ENOUGH = 30


@dataclass(frozen=True, eq=False)
class Targets:
    """Readings of one inspection, by asset and then step. `earlier` is the asset's last known reading, made at the step
    `since`; or -1 if it has none."""

    asset: np.ndarray
    step: np.ndarray
    outcome: np.ndarray
    earlier: np.ndarray
    since: np.ndarray

    def take(self, rows: np.ndarray) -> "Targets":
        return Targets(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Split:
    """A model is fitted to `training`. It forecasts the `targets` of each inspection from what is `known` of their
    assets. `cut` is the time of the split, and `ahead` the lead in steps: `exactly`, or at most."""

    training: Histories
    known: Histories
    targets: Mapping[str, Targets]
    cut: float | None
    ahead: int | None
    exactly: bool = False

    def at_cut(self, model: Model, name: str) -> tuple[Beliefs, np.ndarray, np.ndarray]:
        """The beliefs at the cut of the assets with a target of this inspection; and each target's asset among these,
        and its lead in steps."""
        known, targets = screen(model, self.known, refuse=False).histories, self.targets[name]
        since = np.floor((self.cut - known.time[known.last_visit]) / known.step_length + 0.5).astype(np.int64)
        now, chosen = known.lengths + since, np.isin(np.arange(len(since)), targets.asset)
        beliefs = beliefs_of(model, known.select(chosen), now[chosen])
        return beliefs, (np.cumsum(chosen) - 1)[targets.asset], np.maximum(targets.step - now[targets.asset], 1)


def start_option(value: object = None) -> str:
    """Python cannot call an argument `from`."""
    return either(option("start", value), option("from", value))


def scored_labels(model: Model, histories: Histories, name: str) -> np.ndarray:
    """The codes of the inspection's labels, but for those that date an entry."""
    dated = [code for readings in telling_readings(model, histories).values() for code in readings.get(name, ())]
    return np.setdiff1d(np.arange(len(model.labels[name]) - 1), dated)


def pairs_of(model: Model, histories: Histories, name: str, known: np.ndarray | None = None, apart: int = 1) -> Targets:
    """Each reading that is not `known` with the last one that is; by default, each reading with the last one that is at
    least so many steps before it."""
    codes, labels = histories.readings[name], scored_labels(model, histories, name)
    read, visits = np.isin(codes, labels) & (len(labels) > 1), np.arange(len(codes))
    latest = np.maximum.accumulate(np.where(read if known is None else read & known, visits, -1))
    later = np.flatnonzero(read if known is None else read & ~known)
    asset, step = histories.asset[later].astype(np.int64), histories.step[later]
    places = histories.asset.astype(np.int64) << 32 | histories.step
    before = np.append(-1, latest)[np.searchsorted(places, places[later] - apart, side="right")]
    has_earlier = (before >= 0) & (histories.asset[before] == asset)
    since = np.where(has_earlier, histories.step[before], 0)
    work = np.sort(histories.work[:, 0].astype(np.int64) << 32 | histories.work[:, 1])
    untouched = np.searchsorted(work, asset << 32 | since) == np.searchsorted(work, asset << 32 | step)
    return Targets(asset, step, codes[later], np.where(has_earlier, codes[before], -1), since).take(untouched)


def split_by_time(model: Model, histories: Histories, cut: float | None = None, ahead: int | None = None) -> Split:
    """Learn from the records up to `cut`, and forecast the readings made `ahead` steps later.

    Without `ahead`, all readings count that come within a sixth of the records' span, or two usual gaps, of the cut.
    The default cut is that long before the latest record.
    """
    times = histories.time[histories.is_read]
    span, gap = (times.max() - np.quantile(times, 0.01)) / histories.step_length, usual_gap(histories) or 1
    lead = ahead or max(round(min(max(2 * gap, span / 6), span / 2)), 1)
    cut = times.max() - lead * histories.step_length if cut is None else cut
    targets = _later(model, histories, np.full(len(histories.assets), cut), lead, exactly=ahead is not None)
    if not targets:
        cause = f"No asset has a reading up to {time_in_words(histories, cut)} and another to compare with the forecast"
        remedy = f"Give another {start_option()} or {option('ahead')}, or hold out assets with {option('by', 'asset')}"
        raise InputError(f"{cause} within {model.clock.readable(lead)} after it", remedy, histories.file)
    chosen, targets = _renumbered(histories, targets)
    return Split(histories.until(cut), histories.select(chosen).until(cut), targets, cut, lead, ahead is not None)


def split_by_asset(
    model: Model, histories: Histories, folds: int = 3, ahead: int | None = None, seed: int = 0
) -> list[Split]:
    """Hold out each of some random groups of assets in turn.

    Each reading is forecast from the asset's earlier ones. With `ahead`, the forecast is made from the middle of each
    asset's history instead, that many steps on. Where assets have one reading each, that is forecast.
    """
    fold, splits = np.random.default_rng(seed).permutation(len(histories.assets)) % folds, []
    repeated = usual_gap(histories) is not None
    for held in (fold == index for index in range(folds if len(fold) >= folds else 0)):
        own = histories.select(held)
        if ahead is None:
            pairs = {name: pairs_of(model, own, name) for name in own.readings}
            targets = _present(
                {name: found.take((found.earlier >= 0) | (not repeated)) for name, found in pairs.items()}
            )
            splits += [Split(histories.select(~held), own, targets, None, None)] if targets else []
            continue
        cuts = own.time[(np.flatnonzero(np.diff(own.asset, prepend=-1)) + own.last_visit) // 2]
        if targets := _later(model, own, cuts, ahead, exactly=True):
            chosen, targets = _renumbered(own, targets)
            splits.append(Split(histories.select(~held), own.select(chosen).until(cuts[chosen]), targets, None, ahead))
    if not splits:
        remedy = "Validation needs several assets with routine readings" + (", that far apart" if ahead else "")
        raise InputError("There is no reading to compare with a forecast", remedy, histories.file)
    return splits


def _later(model: Model, histories: Histories, cuts: np.ndarray, ahead: int, *, exactly: bool) -> dict[str, Targets]:
    """The targets within `ahead` steps after each asset's cut; or `exactly` that long after a reading at the cut."""
    last, known = histories.last_visit, histories.time <= cuts[histories.asset]
    at_cut = histories.step[last] + np.floor((cuts - histories.time[last]) / histories.step_length + 0.5)
    found = {}
    for name in histories.readings:
        pairs = pairs_of(model, histories, name, known)
        pairs = pairs.take(pairs.earlier >= 0)
        age, miss = at_cut[pairs.asset] - pairs.since, pairs.step - at_cut[pairs.asset] - ahead
        near = (age <= (gap := usual_gap(histories) or 0)) & (np.abs(miss) <= gap / 2)
        exact = (age == 0) & (miss == 0)
        enough = exact.sum() >= min(max(_ENOUGH, near.sum() / 10), near.sum())
        found[name] = pairs.take(miss <= 0 if not exactly else exact if enough else near)
    return _present(found)


def _present(targets: Mapping[str, Targets]) -> dict[str, Targets]:
    return {name: found for name, found in targets.items() if len(found.step)}


def _renumbered(histories: Histories, targets: Mapping[str, Targets]) -> tuple[np.ndarray, dict[str, Targets]]:
    """Which assets have a target, and the targets with the assets numbered among those."""
    chosen = np.isin(np.arange(len(histories.assets)), np.concatenate([found.asset for found in targets.values()]))
    number = np.cumsum(chosen) - 1
    return chosen, {name: replace(found, asset=number[found.asset]) for name, found in targets.items()}
