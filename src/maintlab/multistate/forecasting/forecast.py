"""The future of each asset and of the whole fleet, from today."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.options import count, one_of, seed_of
from maintlab.core.results import Result, Table, details_of, plain
from maintlab.core.rounding import about, money, percent
from maintlab.core.wording import option
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.forecasting.fleet import (
    DRAWS,
    POLICIES,
    SPENDING,
    Scenario,
    Series,
    Totals,
    is_share,
    over_spans,
)
from maintlab.multistate.forecasting.standing import Today, today_of
from maintlab.multistate.forecasting.today import steps_to, times_at
from maintlab.multistate.forecasting.uncertainty import MAX_DRAWS, Draws
from maintlab.multistate.inference.beliefs import Beliefs
from maintlab.multistate.inference.fitting import Fit, fit_histories
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Records, read_histories
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.build import DRAFT
from maintlab.tables import write_csv

MAX_ROWS = 20_000_000
# A what-if on a larger fleet measures its change on this many assets.
_WHAT_IF_ASSETS = 2_000
_DONE = {"study": "under the study's policy", "none": "if no work is done", "unplanned": "with no planned work"}


@dataclass(frozen=True, eq=False)
class ForecastDetails:
    """`beliefs` are those of the assets that count in the fleet. The file ends at `until`, where times are ages."""

    today: Today
    beliefs: Beliefs
    scenario: Scenario
    totals: Totals
    draws: Draws
    seed: int
    until: float

    @cached_property
    def deviations(self) -> Series:
        return self.scenario.deviations(self.beliefs, self.draws, self.seed)

    @cached_property
    def sample(self) -> tuple[Beliefs, Totals]:
        size = self.totals.count
        beliefs = self.beliefs.select(np.random.default_rng(0).permutation(size) < _WHAT_IF_ASSETS)
        return beliefs, self.scenario.totals(beliefs)

    @cached_property
    def years(self) -> list[slice]:
        """The steps of each whole year from today. A step that is longer, or is not a time, stands alone."""
        size, per_year = self.scenario.steps + 1, max(self.scenario.model.clock.steps_per_year or 1, 1)
        edges = np.floor(np.arange(math.floor((size + 0.5) / per_year) + 1) * per_year + 0.5).astype(int).tolist()
        return [slice(*ends) for ends in pairwise(edges)] or [slice(0, size)]

    def table(self, side: int | None = None, *, yearly: bool = False) -> pd.DataFrame:
        """The expected figures, or the low (0) or high (1) ends of their intervals."""
        totals, steps = self.totals, np.arange(self.scenario.steps + 1)
        deviations = {} if side is None else self.deviations
        if yearly:
            totals, deviations = totals.over(self.years), over_spans(deviations, self.years)
            steps = np.array([span.start for span in self.years])
        figures = {
            name: totals.expected(name) if side is None else totals.interval(name, deviations[name])[side]
            for name in self.scenario.names
        }
        first = {"year": self.today.years_at(steps)} if yearly else {"step": steps}
        return pd.DataFrame({**first, "time": self.today.times_at(steps), **figures})


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """The future of a fleet, from the state that each asset's own records show today.

    A `state.<component>.<state>` is a probability, and a `reading.<inspection>.<label>` the probability of that report
    if the inspection were made. Under the study's policy there are also the expected jobs (`action.<name>`), the
    `spending` on inspections and work, and the whole `cost`.

    Attributes
    ----------
    study : Study
        The study, with numbers in place of any `fit`.
    policy : str
        "study", "none" or "unplanned".
    notices : tuple of str
        What to know before relying on the forecast.
    """

    study: Study
    policy: str
    notices: tuple[str, ...]
    _details: ForecastDetails

    @cached_property
    def fleet(self) -> pd.DataFrame:
        """A row for each step, from today's (0): shares of the fleet, and its totals of work and money."""
        return self._details.table()

    @cached_property
    def years(self) -> pd.DataFrame:
        """A row for each year from today: the shares at its start, and the work and money within it."""
        return self._details.table(yearly=True)

    @property
    def warnings(self) -> list[str]:
        """The notices that could change a decision."""
        return [notice for notice in self.notices if notice == DRAFT and self.policy == "study"]

    def interval(self, *, yearly: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The low and the high ends of the 90% intervals of `fleet`, or of `years`, as tables of the same shape.

        They allow for chance, for the uncertainty of a fit and for the periods to come.
        """
        return self._details.table(0, yearly=yearly), self._details.table(1, yearly=yearly)

    @cached_property
    def assets(self) -> pd.DataFrame:
        """A row for each step of each asset that is not retired."""
        return self._rows(self._details.today.histories.in_service)

    def asset(self, name: str) -> pd.DataFrame:
        """The rows of `assets` for one of them, found without the others."""
        return self._rows(self._details.today.only(name))

    @no_simulation()
    def _rows(self, chosen: np.ndarray) -> pd.DataFrame:
        today, scenario, size = self._details.today, self._details.scenario, self._details.scenario.steps + 1
        if chosen.sum() * size > MAX_ROWS:
            cause = f"{chosen.sum():,} assets at {size:,} steps pass the limit of {MAX_ROWS:,} rows"
            raise InputError(cause, f"Give an earlier {option('to')}, or split the fleet")
        histories, batches = today.histories, list(scenario.batches(today.beliefs.select(chosen)))
        times = (times_at(histories, today.now)[chosen, None] + np.arange(size) * histories.step_length).ravel()
        columns = {name: np.concatenate([batch.pop(name).ravel() for batch in batches]) for name in scenario.names}
        names, status = (
            np.repeat(np.array(each, dtype=object)[chosen], size) for each in (histories.assets, today.status)
        )
        frame = pd.DataFrame({"asset": names, "time": histories.written(times), **columns, "status": status})
        is_wanted = (times < self._details.until + histories.step_length / 2) | (np.arange(len(times)) % size == 0)
        return frame if is_wanted.all() else frame[is_wanted].reset_index(drop=True)

    @no_simulation()
    def what_if(self, study: StudySource) -> "Forecast":
        """The same fleet under another policy or other costs. The records are not filtered again.

        Parameters
        ----------
        study : Study, path or dict
            This forecast's `study`, with other rules, schedules, parameters or costs.
        """
        study, own = load_study(study), self._details
        scenario = replace(own.scenario, model=_alike(parsed(study).known_model(), own.scenario.model), policy="study")
        if own.totals.count <= _WHAT_IF_ASSETS or scenario.names != own.scenario.names:
            totals = scenario.totals(own.beliefs)
        else:
            totals = _scaled(own.totals, own.sample[1], scenario.totals(own.sample[0]))
        return Forecast(study, "study", self.notices, replace(own, scenario=scenario, totals=totals))

    def save(self, path: FilePath) -> None:
        """Write `assets` as CSV."""
        refuse_overwrite(path, [*parsed(self.study).inputs, self._details.today.histories.file])
        write_csv(self.assets, path)

    def _content(self) -> dict[str, Any]:
        def items(expected: pd.DataFrame, ends: Sequence[pd.DataFrame]) -> list[dict[str, Any]]:
            rows = zip(expected.to_dict("records"), *(end.iloc[:, 2:].to_dict("records") for end in ends), strict=True)
            return [{**row, "low": low, "high": high} for row, low, high in rows]

        return {
            "name": self.study.name,
            "policy": self.policy,
            "as_of": self._details.today.moment,
            "assets": self._details.totals.count,
            "fleet": items(self.fleet, self.interval()),
            "years": items(self.years, self.interval(yearly=True)),
        }

    def blocks(self) -> Sequence[str | Table]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [*warnings, f"{self.study.name}. {forecast_headline(self)}", *year_tables(self, 12)]


def _alike(model: Model, before: Model) -> Model:
    def states(of: Model) -> list[object]:
        return [of.clock, *((name, part.states) for name, part in of.components.items()), *of.contexts]

    if states(model) != states(before):
        raise InputError("This study has other steps, states or contexts", "Make a new forecast from it", model.file)
    return model


def _scaled(whole: Totals, before: Totals, after: Totals) -> Totals:
    """The whole fleet's totals, moved as far as those of a sample have."""

    def moved(key: str) -> Series:
        base, old, new = (getattr(each, key) for each in (whole, before, after))
        return {name: np.maximum(base[name] + (new[name] - old[name]) * whole.count / after.count, 0) for name in base}

    return Totals(moved("sums"), moved("variances"), whole.count)


def forecast_headline(result: Forecast, *, chosen: bool = False) -> str:
    own, model = details_of(result), details_of(result).scenario.model
    ahead = model.clock.readable(own.scenario.steps)
    done = "under the chosen policy" if chosen else _DONE[result.policy]
    text = f"{own.totals.count:,} assets as of {own.today.moment}, over {ahead}, {done}."
    if "down" in result.fleet:
        now, then = result.fleet["down"].iloc[[0, -1]]
        low, high = (percent(end["down"].iloc[-1]) for end in result.interval())
        text += f" The share that is down goes from {percent(now)} to {percent(then)} ({low} to {high})."
    if SPENDING in result.fleet and result.fleet[SPENDING].any():
        whole = [slice(0, own.scenario.steps + 1)]
        totals, deviations = own.totals.over(whole), over_spans(own.deviations, whole)
        (low,), (high,) = totals.interval(SPENDING, deviations[SPENDING])
        spent = _ranged(SPENDING, (totals.expected(SPENDING)[0], low, high), model)
        text += f" Inspections and work cost {spent} in all."
    return f"{text} Ranges are 90% intervals."


def _ranged(name: str, figures: Sequence[float], model: Model) -> str:
    value, low, high = figures

    def worded(figure: float) -> str:
        if is_share(name):
            return percent(round(figure, 4), max(high - low, 1e-3, value / 50) / 2)
        error = max((high - low) / 2, abs(value) / 1000) or None
        return about(round(figure, 1), error) if name.startswith("action.") else money(figure, model.currency, error)

    return worded(value) if worded(low) == worded(high) else f"{worded(value)} ({worded(low)} to {worded(high)})"


def by_period(result: Forecast) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The forecast and its interval by year, or by step if it is short; and first the name of each row."""
    today, clock = details_of(result).today, details_of(result).scenario.model.clock
    is_fine = (clock.steps_per_year or 1) > 1
    yearly = not is_fine or len(result.years) > 2
    table = result.years if yearly else result.fleet
    if today.time is None:
        names = table.iloc[:, 0].rename("years from now" if yearly and today.counts_years else "steps from now")
    elif is_fine or not today.counts_years:
        names = table["time"].rename("year from" if yearly and is_fine else "time")
    else:
        names = table["year"]
    return names, table, *result.interval(yearly=yearly)


def year_tables(result: Forecast, most: int) -> list[Table]:
    """The shares of each component's states, and the work and spending, in at most so many of the years."""
    model, (names, years, low, high) = details_of(result).scenario.model, by_period(result)
    rows = np.unique(np.append(np.arange(0, len(years), math.ceil(len(years) / most)), len(years) - 1))

    def table(title: str, heads: Mapping[str, str]) -> Table:
        cells = [
            [
                str(plain(names[row])),
                *(_ranged(n, [each.at[row, n] for each in (years, low, high)], model) for n in heads),
            ]
            for row in rows
        ]
        return Table(title, [str(names.name), *(head.replace("_", " ") for head in heads.values())], cells)

    tables = [
        table(f"Share of assets in each state of {name}", {f"state.{name}.{state}": state for state in part.states})
        for name, part in list(model.components.items())[:6]
    ]
    work = {f"action.{name}": f"'{name}' jobs" for name in model.actions} | {SPENDING: SPENDING, "cost": "whole cost"}
    work = {name: head for name, head in work.items() if name in years and years[name].any()}
    if "cost" in work and np.allclose(years["cost"], years[SPENDING]):
        del work["cost"]
    return [*tables, *([table("Work, and spending on inspections and work", work)] if work else [])]


def forecast(
    study: "StudySource | Fit",
    to: Any,
    *,
    policy: str = "study",
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    as_of: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> Forecast:
    """Forecast each asset and the whole fleet, from the state that the records show today.

    Parameters
    ----------
    study : Study, Fit, path, dict or stream
        A study with a `fit` in it is fitted first. The intervals allow for the uncertainty of that fit, or of this Fit.
    to : date, number or str
        The last time, written as in the records; or how far to look, such as "10 years".
    policy : {"study", "none", "unplanned"}
        Follow the study's inspections and rules; do nothing; or do only the unrecorded work that the fit found.
    records : path or DataFrame, optional
        A table to use in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`.
    as_of : date or number, optional
        The time that is "today". By default that of the latest record; where times are ages, each asset's own last one.
    draws : int
        How many sets of fitted values and of periods to come the intervals rest on: 0 for none, or at least 20.
    seed : int
        Fixes anything random.

    Returns
    -------
    Forecast
        Condition, work and spending at each step and in each year, with intervals.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008), on inference in graphical duration models.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("culverts")
    >>> future = maintlab.forecast("culverts/culverts.yaml", to=2035, policy="none")
    >>> future.fleet["state.barrel.failed"].iloc[[0, -1]].round(2).tolist()
    [0.03, 0.31]
    """
    policy, seed = one_of(policy, "policy", POLICIES), seed_of(seed)
    draws, fit = draws and count(draws, "draws", 20, MAX_DRAWS), study if isinstance(study, Fit) else None
    study = load_study(study.study if isinstance(study, Fit) else study, parameters)
    histories = details_of(fit).histories if fit and records is None else read_histories(study, records)
    steps, until = steps_to(parsed(study).model, histories, to, as_of)
    if parsed(study).model.unknown_slots:
        fit = fit_histories(Study(parsed(study).with_records(records)), histories, seed=seed)
    study = load_study(fit.study, parameters) if fit else with_typical(study, histories)
    today = today_of(parsed(study).known_model(), histories, as_of)
    found = forecast_of(study, today, steps, policy, Draws.of(fit, draws, np.random.default_rng(seed)), seed, until)
    exact = "The study has no `fit`, so the intervals take its numbers as exact."
    return replace(found, notices=tuple(dict.fromkeys([*(fit.notices if fit else [exact]), *found.notices])))


@no_simulation()
def forecast_of(
    study: Study, today: Today, steps: int, policy: str, draws: Draws, seed: int, until: float = math.inf
) -> Forecast:
    model, beliefs = parsed(study).model, today.beliefs.select(today.counted)
    scenario, notices = Scenario(model, policy, steps), [*model.notices, *today.histories.notices, *today.notices]
    unrecorded = any(part.unrecorded for part in model.components.values())
    if policy == "unplanned" and not unrecorded:
        notices.append("The study has no `unrecorded_work`, so this forecast is of wear alone.")
    if model.periods is None and draws.by_path and not today.histories.ages:
        notices.append("The intervals take all years to be alike. If they differ, add `periods: fit` to the study.")
    details = ForecastDetails(today, beliefs, scenario, scenario.totals(beliefs), draws, seed, until)
    return Forecast(study, policy, tuple(notices), details)
