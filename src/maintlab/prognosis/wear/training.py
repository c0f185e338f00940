"""Fitting a model of wear to a limit: the scale, the loads that matter, the blend of paths, and its test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.prognosis.data.histories import SensorData, listing
from maintlab.prognosis.data.loads import LoadTerm, candidate_terms, clear_effect, idle_notices
from maintlab.prognosis.models.wear.fitting import Guess, fit_blend, fit_law
from maintlab.prognosis.models.wear.passage import Blend
from maintlab.prognosis.models.wear.paths import Panel
from maintlab.prognosis.models.wear.shapes import Shape
from maintlab.prognosis.wear.gauge import Gauge, fit_gauge
from maintlab.prognosis.wear.model import WearModel, WearOptions
from maintlab.prognosis.wear.screening import Measured, fit_screen, panel_of, resolution, screening_notices, split_lives
from maintlab.prognosis.wear.validation import forecast_later_readings

# More readings than this would hardly sharpen what is known of the fleet.
_MOST_FITTED = 10_000
# Readings well past the limit say little of the way to it.
_FARTHEST_WEAR = 1.3


def train(fleet: SensorData, options: WearOptions) -> WearModel:
    gauge, generator = fit_gauge(fleet, options.limit), np.random.default_rng(options.seed)
    histories, repaired = split_lives(fit_screen(fleet.histories, gauge), fleet.histories)
    if repaired:
        gauge = fit_gauge(replace(fleet, histories=histories), options.limit)
    screen = fit_screen(histories, gauge)
    units = list(map(screen.apply, histories))
    usable = [_up_to_the_limit(unit) for unit in units if (unit.history.ages[unit.read] >= screen.run_in).any()]
    sample = _sample(usable, generator)
    rounding = resolution([unit.history for unit in sample]) / np.sqrt(12) / gauge.room
    shapes = _shapes(gauge, np.concatenate([unit.wear[unit.read] for unit in sample]), options.model, fleet.name)

    def guess(panel: Panel) -> Guess:
        return Guess.of(panel, rounding, known_start=options.limit.new is not None and not screen.run_in)

    def fit(panel: Panel) -> Blend:
        laws = fit_blend(panel, guess(panel), shapes, options.model, generator)
        limit_spread = (options.limit.spread or 0.0) / gauge.room
        return Blend(laws, 3.0 + len(panel), limit_spread=limit_spread, seen=panel.seen)

    loads = candidate_terms(fleet.layout, [unit.history for unit in sample])
    while weakest := _weakest(loads, panel := panel_of(sample, screen, loads), guess(panel)):
        loads.remove(weakest)
    later = forecast_later_readings(panel, fit)
    blend = replace(fit(panel), widening=later.widening() if later else 1.0)

    notices = [*fleet.notices, *screening_notices(units), *idle_notices(fleet.layout, loads)]
    if repaired:
        notices.append(f"Split into separate lives where the wear fell back, as after a repair: {listing(repaired)}.")
    if screen.run_in:
        notices.append(f"Units wear fast at first, so readings before an age of {about(screen.run_in)} are not used.")
    if len(sample) < len(usable):
        notices.append(f"The fleet's paths were fitted to {len(sample):,} units drawn at random.")
    model = WearModel(fleet.layout, histories, (), options, screen, tuple(loads), blend, later)
    if options.limit.spread is not None:
        notices.append(
            f"Units failed when {model.column} was near {model.limit_in_words}, so that is taken as its limit, and the "
            f"units that still run show the paths to it; {option('limit')} sets another."
        )
    return replace(model, notices=tuple(notices))


def _up_to_the_limit(unit: Measured) -> Measured:
    beyond = np.flatnonzero(unit.wear > _FARTHEST_WEAR)
    return unit.first(beyond[0] + 1) if len(beyond) else unit


def _sample(units: list[Measured], generator: np.random.Generator) -> list[Measured]:
    order = generator.permutation(len(units))
    readings = np.cumsum([min(len(units[i].read), 48) + 2 for i in order])
    return [units[i] for i in np.sort(order[readings <= _MOST_FITTED])]


def _shapes(gauge: Gauge, wear: np.ndarray, model: str, file: str) -> list[Shape]:
    """Paris's law needs a size, which is never zero."""
    shapes = [Shape("straight"), Shape("power"), Shape("exponential"), Shape("compound")]
    sizes = gauge.measured(np.r_[0.0, 1.0, np.quantile(wear, [0.01, 0.99])])
    if sizes.min() > 0.01 * sizes.max():
        return [*shapes, Shape("paris", float(gauge.wear(np.zeros(1))[0]), float(np.clip(np.median(wear), 0, 1)))]
    if model == "paris":
        cause = "Paris's law needs a size that is above zero from new to the limit, as a crack's length is"
        raise InputError(cause, f"Give the whole size and not its change, or leave out {option('model')}", file)
    return shapes


def _weakest(loads: Sequence[LoadTerm], panel: Panel, guess: Guess) -> LoadTerm | None:
    """The load with the least evidence, unless the effect of every one is clear."""
    if not loads:
        return None
    law = fit_law(panel, guess, (Shape("power"), True))
    evidence = np.abs(law.mean[3:]) / np.sqrt(np.diag(law.mean_covariance)[3:])
    return loads[int(evidence.argmin())] if evidence.min() < clear_effect(len(panel) - len(loads)) else None
