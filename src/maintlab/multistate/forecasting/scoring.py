"""Proper scores of a model's forecasts, beside those of two baselines.

The ranked probability score (Epstein 1969) of a forecast p for the reading y is Σₖ (P(reading ≤ k) − [y ≤ k])², and the
log score is −log p(y). Both are lower for a better forecast, and neither can be improved by hedging.

"No change" is sure of the asset's last known reading. "Counts" is a Markov chain of readings: the shares in which each
reading was followed by each other, one usual gap later and with no work between, raised to the power lead / gap.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maintlab.multistate.exact.statespace.situations import ANY_READING
from maintlab.multistate.forecasting.fleet import Scenario
from maintlab.multistate.forecasting.splits import Split, Targets, pairs_of, scored_labels
from maintlab.multistate.inference.beliefs import Beliefs
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.evidence import evidence_of, parts_of
from maintlab.multistate.inference.filtering import Filter, Questions
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories

# No reading counts as less likely than this in the log score, which one wrong row would otherwise make infinite.
FLOOR = 1e-4


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The probabilities of each label (columns) for the readings of one inspection (rows), and what was read."""

    inspection: str
    assets: np.ndarray
    outcome: np.ndarray
    model: np.ndarray
    no_change: np.ndarray
    counts: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        return np.eye(self.model.shape[1])[self.outcome]


@dataclass(frozen=True, eq=False)
class Scores:
    """Mean scores over the readings of `parts`. `no_change` is NaN where assets have no earlier reading."""

    parts: Sequence[Forecasts]

    def errors_of(self, source: str) -> np.ndarray:
        """The ranked probability score of each reading, for "model", "no_change" or "counts"."""
        misses = (np.cumsum(getattr(part, source) - part.observed, axis=1) for part in self.parts)
        return np.concatenate([np.square(miss).sum(axis=1) for miss in misses])

    @property
    def errors(self) -> np.ndarray:
        return self.errors_of("model")

    @property
    def count(self) -> int:
        return sum(len(part.outcome) for part in self.parts)

    @property
    def rps(self) -> float:
        return float(self.errors.mean())

    @property
    def no_change(self) -> float:
        return float(self.errors_of("no_change").mean())

    @property
    def counts(self) -> float:
        return float(self.errors_of("counts").mean())

    @property
    def log_score(self) -> float:
        seen = np.concatenate([(part.model * part.observed).sum(axis=1) for part in self.parts])
        return float(-np.log(np.maximum(seen, FLOOR)).mean())

    def advantage_over(self, other: "Scores | str") -> tuple[float, float]:
        """By how much this scores lower than another model or a baseline on the same readings, and the standard error
        of that. One asset's readings may err together, so they count as one."""
        gains = (self.errors_of(other) if isinstance(other, str) else other.errors) - self.errors
        asset = np.unique(np.concatenate([part.assets for part in self.parts]), return_inverse=True)[1]
        return float(gains.mean()), float(np.linalg.norm(np.bincount(asset, gains - gains.mean())) / len(gains))


def pooled(scores: Sequence[Scores]) -> Scores:
    return Scores([part for each in scores for part in each.parts])


def score(model: Model, split: Split) -> Scores:
    """The scores of a model with no `fit` left in it."""
    known, parts = screen(model, split.known, refuse=False).histories, []
    for name, targets in split.targets.items():
        if model.periods and split.cut is not None:
            chances = _over_periods(model, *split.at_cut(model, name), name)
        else:
            chances = _filtered(model, known, name, targets)
        chances = (chances + 1e-200) * np.isin(np.arange(chances.shape[1]), scored_labels(model, known, name))
        chances /= chances.sum(axis=1, keepdims=True)
        size, assets = chances.shape[1], np.array(known.assets, dtype=object)[targets.asset]
        unchanged = np.where(targets.earlier[:, None] < 0, np.nan, np.eye(size)[targets.earlier])
        counts = _from_counts(partial(pairs_of, model, split.training, name), targets, size)
        parts.append(Forecasts(name, assets, targets.outcome, chances, unchanged, counts))
    return Scores(parts)


def _over_periods(model: Model, beliefs: Beliefs, asset: np.ndarray, lead: np.ndarray, name: str) -> np.ndarray:
    """For each target, the probability of each label as `forecast` gives it."""
    labels, first = [f"reading.{name}.{label}" for label in model.labels[name][:-1]], 0
    chances = np.empty((len(asset), len(labels)))
    for series in Scenario(model, "unplanned", int(lead.max())).batches(beliefs):
        rows = (first <= asset) & (asset < first + (size := len(series[labels[0]])))
        chances[rows] = np.column_stack([series[label][asset[rows] - first, lead[rows]] for label in labels])
        first += size
    return chances


def _filtered(model: Model, known: Histories, name: str, targets: Targets) -> np.ndarray:
    """For each target, the probability of each label given the known records before its step."""
    lengths = known.lengths.astype(np.int64)
    np.maximum.at(lengths, targets.asset, targets.step)
    part = next(part for part in parts_of(model, known) if name in part.signals)
    follower = Filter(evidence := evidence_of(model, part, known, lengths))
    steps, size = evidence.bounds[targets.asset] + targets.step - 1, len(model.labels[name]) - 1
    kinds = [follower.kind_of(replace(step, readings=((name, ANY_READING),), enters=())) for step in evidence.steps]
    follower.outputs += [f"inspection.{name}.{label}" for label in model.labels[name][:-1]]
    return follower.predict(Questions.of(steps, np.array(kinds)[evidence.kinds[steps]], 1, size), size)


def _from_counts(pairs_apart: Callable[..., Targets], targets: Targets, size: int) -> np.ndarray:
    seen = pairs_apart(apart=1)
    overall, gaps = np.bincount(seen.outcome, minlength=size) + 1e-9, (seen.step - seen.since)[seen.earlier >= 0]
    gap = int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1
    # Where visits are irregular, pairs count that are about a gap apart.
    reach = 1 if np.sum(gaps == gap) >= len(gaps) / 3 else 1.5
    pairs = pairs_apart(apart=math.ceil(gap / reach))
    usual = (pairs.earlier >= 0) & (pairs.step - pairs.since <= gap * reach)
    moves = 1e-9 * np.eye(size)
    np.add.at(moves, (pairs.earlier[usual], pairs.outcome[usual]), 1)
    moves /= moves.sum(axis=1, keepdims=True)
    # Between whole numbers of gaps, the forecasts for the two nearest are mixed.
    whole, part = np.divmod((targets.step - targets.since) / gap, 1)
    powers, which = np.unique(whole.astype(int), return_inverse=True)
    shorter = np.array([np.linalg.matrix_power(moves, power) for power in powers])[which, targets.earlier]
    chances = shorter + part[:, None] * (shorter @ moves - shorter)
    return np.where(targets.earlier[:, None] < 0, overall / overall.sum(), chances)
