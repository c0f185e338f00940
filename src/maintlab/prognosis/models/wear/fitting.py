"""Fitting the laws of wear to a fleet, and weighing them by how well they forecast later readings from earlier ones.

A fit alternates two steps. With the paths made linear, the variances maximise the restricted likelihood, and the
fleet's mean follows by generalised least squares. Then each unit's own effects move toward their likeliest values.
Weak priors settle what a very small fleet leaves open.

The gamma and Wiener processes have the same mean and variance, so one fit serves both. The skew of the increments tells
them apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammaln, softmax

from maintlab.estimation import Parameter, maximize
from maintlab.prognosis.models.wear.kernels import absorb_effects, filter_errors
from maintlab.prognosis.models.wear.paths import (
    Linearised,
    Panel,
    Scatter,
    Search,
    WearLaw,
    effect_posteriors,
    linearise,
    log_likelihoods,
)
from maintlab.prognosis.models.wear.shapes import Shape
from maintlab.search import parallel_map

_ROUNDS = 25
_BOOTSTRAPS = 200
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True)
class Guess:
    """Rough sizes to start from: the fleet's line, the scatter about each unit's own, and that of rounding.
    `known_start` says that the user gave the level when new, which is wear 0."""

    start: float
    rate: float
    slowest: float
    noise: float
    rounding: float
    known_start: bool

    @classmethod
    def of(cls, panel: Panel, rounding: float, known_start: bool) -> "Guess":
        first, last = panel.ends[:-1], panel.last
        span = np.sum(panel.ages[last] - panel.ages[first])
        if span > 0:
            rate = np.sum(panel.wear[last] - panel.wear[first]) / span
        else:
            ages = panel.ages - (0.0 if known_start else panel.ages.mean())
            rate = ages @ panel.wear / max(ages @ ages, 1e-300)
        rate = max(float(rate), 1e-4)
        changes = (panel.increments(panel.wear) - rate * panel.increments(panel.ages))[panel.position() > 0]
        noise = max(float(np.median(np.abs(changes))) if len(changes) else 0.05 * rate, rounding, 1e-3 * rate)
        # A slower rate could not be told from none, and would leave its logarithm without bounds.
        slowest = 2 * noise / np.sqrt(len(panel.ages))
        rate = max(rate, slowest)
        start = float(np.clip(np.median(panel.wear[first] - rate * panel.ages[first]), -0.3, 0.9))
        return cls(
            0.0 if known_start else start, rate, min(slowest, 0.05), noise, max(rounding, 1e-4 * rate), known_start
        )


class _Variances:
    """The variances of one law as a vector, and their restricted likelihood times their prior."""

    def __init__(self, shape: Shape, wanders: bool, guess: Guess, loads: int) -> None:
        self.wanders, self.effects = wanders, 2 if wanders or shape.name == "straight" else 3
        noise, rate = np.log(guess.noise), np.log(guess.rate)
        # For each: the centre and the deviation of its prior, and its bounds. Deviations are in logarithms.
        priors = {
            "noise": (noise, 3.0, np.log(guess.rounding), 1.0),
            "noise_growth": (0.0, 1.5, -2.0, 5.0),
            "start": (noise, 2.0, noise - 8, 1.0),
            "rate": (np.log(0.4), 1.0, -6.0, 1.2),
            "start_rate": (0.0, 0.7, -5.0, 5.0),
        }
        if wanders:
            priors |= {"wander": (noise - rate / 2 + 0.5, 3.0, noise - 10, 3.0), "wander_power": (1.0, 1.0, 0.0, 2.0)}
        elif self.effects == 3:
            priors["shape"] = (np.log(0.03 * shape.unit), 2.0, -9.0, np.log(0.5 * shape.unit))
            if shape.bends_with_age:
                priors |= {"start_shape": (0.0, 0.7, -5.0, 5.0), "rate_shape": (0.0, 2.0, -30.0, 30.0)}
        self.names = list(priors)
        self.centres, self.deviations = np.array([prior[:2] for prior in priors.values()]).T
        self.parameters = [Parameter(name, *prior[2:]) for name, prior in priors.items()]
        self.usual = np.r_[guess.start, rate, shape.start, np.zeros(loads)]
        widths = [1e-4 if guess.known_start else 0.3, 1.5, 1e-6 if shape.name == "straight" else shape.unit]
        self.precision = 1 / np.r_[widths, np.full(loads, 2.0)] ** 2

    def unpack(self, values: np.ndarray) -> tuple[Scatter, np.ndarray]:
        named = dict(zip(self.names, values.tolist(), strict=True))
        wander = (np.exp(named["wander"]), min(named["wander_power"], 2.0)) if self.wanders else ()
        root = np.zeros((3, self.effects))
        root[0, 0], root[1, :2] = np.exp(named["start"]), _row(named["rate"], named["start_rate"])
        if self.effects == 3:
            root[2] = _row(named["shape"], named.get("start_shape", 0.0), named.get("rate_shape", 0.0))
        return Scatter(np.exp(named["noise"]), named["noise_growth"], *wander), root

    def profile(self, near: Linearised, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-posterior; the fleet's mean, less the centre; and the precision of that mean."""
        scatter, root = self.unpack(values)
        grams, _, _, variances = near.filtered(scatter)
        log_det = absorb_effects(grams, root).sum() + np.log(variances).sum()
        total, usual = grams.sum(axis=0), self.usual - near.centre
        precision, pull = total[:-1, :-1] + np.diag(self.precision), total[:-1, -1] + self.precision * usual
        shift = np.linalg.solve(precision, pull)
        squares = total[-1, -1] + self.precision @ usual**2 - shift @ pull
        prior = np.sum(((values - self.centres) / self.deviations) ** 2)
        return -(log_det + np.linalg.slogdet(precision)[1] + squares + prior) / 2, shift, precision

    def objective(self, near: Linearised, values: np.ndarray) -> tuple[float, np.ndarray]:
        here = self.profile(near, values)[0]
        moved = np.array([self.profile(near, values + move)[0] for move in 1e-5 * np.eye(len(values))])
        return here, (moved - here) * 1e5


def _row(log_deviation: float, *leanings: float) -> np.ndarray:
    """A row of a Cholesky factor, from its length and the ratios of its entries to the last."""
    row = np.array([*leanings, 1.0])
    return np.exp(log_deviation) * row / np.sqrt(row @ row)


def fit_law(panel: Panel, guess: Guess, form: tuple[Shape, bool]) -> WearLaw:
    """`form` is a shape, and whether units wander about it. Those that do not may each have their own b."""
    shape, wanders = form
    variances = _Variances(shape, wanders, guess, panel.loads.shape[1])
    values, mean = variances.centres, variances.usual
    search = Search(shape, np.tile(mean, (len(panel), 1)))
    for rounds_done in range(_ROUNDS):
        near = linearise(shape, panel, search.effects, mean)
        # The variances wait until the paths are near the readings.
        gain = np.inf
        if rounds_done >= 4 and rounds_done % 2 == 0:
            found = maximize(partial(variances.objective, near), variances.parameters, [values], iterations=30)
            values, gain = found.values, found.loglik - variances.profile(near, values)[0]
        (_, shift, precision), (scatter, root) = variances.profile(near, values), variances.unpack(values)
        departures = effect_posteriors(near.filtered(scatter)[0], root, shift)[0]
        target = mean + shift + np.pad(departures, ((0, 0), (0, len(mean) - 3)))
        mean = mean + shift / max(1.0, np.abs(shift / search.longest).max())
        mean[1:3] = np.clip(mean[1], np.log(guess.slowest), 20), shape.bounded(mean[2])
        if np.quantile(search.move_to(target), 0.9) < 0.02 and gain < 0.3:
            break
    return WearLaw(shape, "wiener" if wanders else "none", mean, np.linalg.inv(precision), root, scatter)


def fit_blend(
    panel: Panel, guess: Guess, shapes: Sequence[Shape], model: str, generator: np.random.Generator
) -> tuple[WearLaw, ...]:
    """The laws named `model`, or all if none is, that forecast well enough to keep. The best comes first.

    The weights are those of Bayesian model averaging, themselves averaged over reweightings of the units, so that a
    few odd units cannot make one law look certain (Yao et al. 2018). That alone leaves intervals too wide on simulated
    fleets that have worn to the limit, so there they are squared. The less of the way is seen, the less they are.
    """
    forms = [(shape, False) for shape in shapes if shape.name == model]
    forms = forms or [(s, wanders) for wanders in (False, True) for s in shapes if wanders or model not in _PROCESSES]
    scored = parallel_map(partial(_fit_and_score, panel, guess), forms, label="Paths of wear")
    laws, scores = zip(
        *[pair for pairs in scored for pair in pairs if model not in _PROCESSES or pair[0].name == model], strict=True
    )
    reweightings = generator.dirichlet(np.ones(len(panel)), _BOOTSTRAPS) * len(panel)
    costs = np.array([_extra_parameters(law) for law in laws]) * np.log(len(panel) + 2) / 2
    # The two processes share the prior weight of one law.
    costs += np.log(2) * np.array([law.process != "none" for law in laws])
    weights = softmax(reweightings @ np.nan_to_num(np.array(scores).T, nan=-1e9) - costs, axis=1).mean(axis=0)
    weights **= 1 + panel.seen
    weights /= weights.sum()
    weights[weights < _LEAST_WEIGHT] = 0.0
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    return tuple(replace(laws[i], weight=float(weights[i] / weights.sum())) for i in order)


_PROCESSES = ("wiener", "gamma")


def _extra_parameters(law: WearLaw) -> int:
    return (law.shape.name != "straight") + (law.process != "none") + (law.root.shape[1] == 3)


def _fit_and_score(panel: Panel, guess: Guess, form: tuple[Shape, bool]) -> list[tuple[WearLaw, np.ndarray]]:
    """For each unit, the log-probability of its later readings, given the first third."""
    law = fit_law(panel, guess, form)
    near, readings = law.linearised(panel), np.diff(panel.ends)
    score = log_likelihoods(near, law.scatter, law.root, readings)
    score -= log_likelihoods(near, law.scatter, law.root, readings // 3)
    if law.process == "none":
        return [(law, score)]
    return [(law, score), (replace(law, process="gamma"), score + _gain_from_skew(near, law.scatter))]


def _gain_from_skew(near: Linearised, scatter: Scatter) -> np.ndarray:
    """For each unit, how much likelier its innovations are with the third moment of a gamma process than without."""
    panel, (noise, steps) = near.panel, near.variances(scatter)
    _, _, errors, variances = filter_errors((panel.wear - near.path)[:, None], noise, steps, panel.ends)
    skew = np.clip(2 * steps**2 / np.maximum(near.rises, 1e-300) / variances**1.5, 0.01, 1.8)
    z, shape = errors / np.sqrt(variances), 4 / skew**2
    shifted = np.maximum(shape + z * np.sqrt(shape), 1e-300)
    skewed = (shape - 1) * np.log(shifted) - shifted - gammaln(shape) + np.log(2 * np.pi * shape) / 2
    # Errors of measurement can take a reading below the bound of a gamma law.
    return np.bincount(panel.unit, np.logaddexp(np.log(0.9) + skewed + z**2 / 2, np.log(0.1)))
