"""How a measure depends on every cost, probability and law parameter of a study."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.results import Result, Table, details_of
from maintlab.multistate.analysis.measuring import LONG_RUN_BUDGET, exact_measures, series_for
from maintlab.multistate.exact.adjoint import horizon_gradient, long_run_gradient
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.exact.mixture import FleetSystem, Mixture, fleet_system
from maintlab.multistate.model import series
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.model.measures import Formula, Measure, Parameter
from maintlab.multistate.model.wording import figure_in_words, number_in_words, value_in_words
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, parsed
from maintlab.multistate.study.problem import problem_of

CHANGE = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """How a measure depends on each number of a study.

    Attributes
    ----------
    measure : str
        The measure or formula.
    value : float
        Its value.
    derivatives : DataFrame
        A row for each number in the study, by its path, largest effect first. Durations and rates are per step. `low`
        and `high` are the measure, to first order, with that number 10% lower and 10% higher; a probability above one
        half moves by 10% of what it lacks of 1.
    notices : tuple of str
        What the user should know about these figures.
    """

    measure: str
    value: float
    derivatives: pd.DataFrame
    notices: tuple[str, ...]
    _details: Model

    def _content(self) -> dict[str, Any]:
        rows = self.derivatives.to_dict("index")
        return {"name": self._details.name, "measure": self.measure, "value": self.value, "derivatives": rows}

    def _headline(self) -> str:
        model, found = self._details, figure_in_words(self.measure, self.value, self._details)
        found = found[0].upper() + found[1:]
        if not len(self.derivatives) or self.derivatives["low"].iloc[0] == self.derivatives["high"].iloc[0]:
            return f"{found}. No small change in the study's numbers moves it."
        top = self.derivatives.iloc[0]
        ends = " and ".join(value_in_words(self.measure, top[end], model) for end in ("low", "high"))
        return f"{found}. It depends most on the {number_in_words(str(top.name), model)}: 10% either way gives {ends}."

    def blocks(self) -> Sequence[str | Table]:
        return [f"{self._details.name}. {self._headline()}", effect_table(self, 15)]


def effect_table(result: Sensitivity, limit: int) -> Table:
    model, table = details_of(result), result.derivatives
    worded = table.assign(
        **{end: [value_in_words(result.measure, x, model) for x in table[end]] for end in ("low", "high")}
    )
    worded = worded.rename(columns={"low": "if 10% lower", "high": "if 10% higher"}).round({"elasticity": 3})
    worded.index = pd.Index([number_in_words(path, model) for path in table.index], name="number")
    return Table.of("Largest effects; durations are in steps", worded.drop(columns="derivative").reset_index(), limit)


@no_simulation()
def sensitivity(
    study: StudySource, measure: str | None = None, *, parameters: Mapping[str, Any] | None = None
) -> Sensitivity:
    """Exact derivatives of a measure with respect to every cost, probability, stress and law parameter.

    When a probability rises, the others of its outcome shrink in proportion; in `errors`, the true label's does.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    measure : str, optional
        A measure, figure or formula. By default the study's first objective, or else mean(cost).
    parameters : mapping, optional
        Other values for the study's `parameters`.

    Returns
    -------
    Sensitivity
        The measure, and a table of its derivatives.

    References
    ----------
    Bouillaut et al. (2011); the manual's guide to scenarios, sensitivity and other questions.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> list(maintlab.sensitivity("barrier/barrier.yaml", "mean(availability)").derivatives)
    ['value', 'derivative', 'elasticity', 'low', 'high']
    """
    study = load_typical(study, parameters)
    model, formula = parsed(study).known_model(), _formula(study, measure)
    measures = list(dict.fromkeys(formula.measures()))
    if any(m.long_run and m.series in series.SURVIVAL_SERIES for m in measures):
        raise InputError(f"{formula.text} has no derivative", "Use reliability or hazard over the horizon")
    free = _smooth_slots(model, long_run=any(m.long_run for m in measures))
    system = fleet_system(model, series_for(measures), free=free)
    values = dict(zip(measures, exact_measures(system, measures)[0], strict=True))
    lookup = parsed(study).scope.lookup(values.__getitem__)
    value = float(formula.value(lookup))
    if not np.isfinite(value):
        raise InputError(f"{formula.text} has no value for this study", "Choose another measure")

    def slope(leaf: Measure | Parameter) -> float:
        return float(np.imag(formula.value(lambda other: lookup(other) + 1e-100j * (other == leaf)))) * 1e100

    gradient = _along_shares(model, _gradient(system, {m: slope(m) for m in measures}))
    rows: dict[str, list[float]] = {}
    for slot in free:
        number = model.numbers[slot]
        path = f"parameters.{number.parameter}" if number.parameter else number.place.path
        direct = slope(Parameter(number.parameter)) if number.parameter else 0.0
        most = 1.0 if number.kind in ("share", "probability") else np.inf
        rows.setdefault(path, [model.values[slot], direct, most])[1] += gradient[slot]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="path"), ["value", "derivative", "most"], float)
    frame["elasticity"] = frame["derivative"] * frame["value"] / (value or np.nan)
    change = CHANGE * np.minimum(frame["value"], frame.pop("most") - frame["value"]) * frame["derivative"]
    frame["low"], frame["high"] = value - change, value + change
    order = np.argsort(-np.abs(frame["high"] - frame["low"]).to_numpy(), kind="stable")
    return Sensitivity(formula.text, value, frame.iloc[order], (*model.notices, *system.notices), model)


def _formula(study: Study, measure: str | None) -> Formula:
    if measure is None and parsed(study).optimize:
        return problem_of(study).objectives[0].formula
    priced = any(number.kind == "cost" for number in parsed(study).model.numbers)
    return parsed(study).scope.formula(measure or ("mean(cost)" if priced else "mean(availability)"))


def _smooth_slots(model: Model, *, long_run: bool) -> list[Slot]:
    """All but `fixed` durations, and zeros that could not rise without changing which stays or states are possible."""
    alone = {shares.slots[0] for shares in model.shares if len(shares.slots) == 1 and not shares.has_rest}
    # No plan counts on unrecorded work, or on any one period.
    alone |= {slot for part in model.components.values() for to in part.unrecorded.values() for slot in to.slots}
    alone |= {slot for slot, number in enumerate(model.numbers) if number.kind in ("period", "spread")}
    smooth = []
    for slot, number in enumerate(model.numbers):
        last_keys = number.place.path.split(".")[-2:]
        is_zero = model.values[slot] == 0 and number.kind not in ("cost", "value")
        structural = is_zero and (long_run or "table" in last_keys)
        is_fixed = number.kind == "duration" and last_keys[-1] == "fixed"
        smooth += [] if number.kind == "constant" or structural or is_fixed or slot in alone else [slot]
    return smooth


def _gradient(system: FleetSystem, weights: Mapping[Measure, float]) -> np.ndarray:
    model, steps = system.model, system.model.horizon
    over_horizon: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(steps))
    for_ever: dict[str, float] = defaultdict(float)
    for measure, weight in weights.items():
        weight *= measure.scale(model.clock)
        if measure.long_run:
            for raw, _ in series.raw_terms(measure.series):
                factor = series.long_run_from_raw(model, measure.series, defaultdict(float, {raw: 1.0}))
                for_ever[raw] += weight * factor
            continue
        slopes = weight * _step_weights(measure.statistic, system.series([measure.series])[measure.series][0])
        if measure.series == "hazard":
            over_horizon["reliability"] += _through_hazard(system.series(["reliability"])["reliability"][0], slopes)
            continue
        slopes = slopes * series.multiplier(model, measure.series, steps)
        for raw, later in series.raw_terms(measure.series):
            over_horizon[raw] += np.append(slopes[1:], 0.0) if later else slopes
    total, size = np.zeros(len(model.values)), len(model.values)
    shares, parts = (system.shares, system.systems) if isinstance(system, Mixture) else ([1.0], [system])
    for share, part in zip(shares, parts, strict=True):
        gradient = horizon_gradient(part, over_horizon) if over_horizon else np.zeros(len(part.model.values))
        gradient = gradient + long_run_gradient(part, for_ever, LONG_RUN_BUDGET) if for_ever else gradient
        # A cost by size moves by the same share in each group.
        scales = np.divide(part.model.values[:size], model.values, out=np.ones(size), where=np.array(model.values) != 0)
        total += share * scales * gradient[:size]
    return total


def _step_weights(statistic: str, values: np.ndarray) -> np.ndarray:
    chosen = {"max": values.argmax(), "min": values.argmin(), "final": len(values) - 1}.get(statistic)
    if chosen is not None:
        return (np.arange(len(values)) == chosen).astype(float)
    return np.full(len(values), 1.0 if statistic == "total" else 1 / len(values))


def _through_hazard(reliability: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    before = np.append(1.0, reliability[:-1])
    if np.any(slopes * (before > 0) * (before < 1e-20)):
        raise InputError("The reliability is too near 0 for the hazard's derivatives", "Shorten the horizon")
    per_survivor = np.divide(slopes, before, out=np.zeros_like(slopes), where=before > 0)
    return np.append(per_survivor[1:] * (1 - series.hazard_of(reliability)[1:]), 0.0) - per_survivor


def _along_shares(model: Model, gradient: np.ndarray) -> np.ndarray:
    """Derivatives along the changes that keep each outcome's sum at 1."""
    along, values = gradient.copy(), np.array(model.values)
    for shares in (shares for shares in model.shares if not shares.has_rest and len(shares.slots) > 1):
        for slot in shares.slots:
            others = [other for other in shares.slots if other != slot]
            along[slot] -= np.average(gradient[others], weights=values[others] if values[others].any() else None)
    return along
