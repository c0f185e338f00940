"""Simulated failure logs, in the form that `fit` reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import count, positive, seed_of
from maintlab.core.results import Result, Table, show
from maintlab.core.wording import counted, option
from maintlab.repairable.data.covariates import Tables, column_behind, read_side_table, side_keys, with_covariates
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History
from maintlab.repairable.data.log import Log, log_of
from maintlab.repairable.fitting.fit import Fit
from maintlab.repairable.model.processes import Path, Process, Vary, processes_for
from maintlab.repairable.model.rules import Rule, rules_named
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.simulation.engine import ROW_LIMIT, STEP_LIMIT, FleetSimulation, Script, Stop
from maintlab.repairable.simulation.units import keys_for
from maintlab.tables import ReadOptions, write_csv

UNIT_LIMIT = 1_000_000
_STATE_LIMIT = 100_000_000
ModelLike = Model | Fit | FilePath


def model_of(given: ModelLike) -> Model:
    if isinstance(given, Fit | Model):
        return given.model if isinstance(given, Fit) else given
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return Model.load(given)
    raise InputError(f"A {type(given).__name__} is not a model", "Give a Model, a Fit or the path of a saved model")


@dataclass(frozen=True, eq=False)
class SimulationDetails:
    history: History


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """A simulated failure log.

    Attributes
    ----------
    model : Model
        The model that it was drawn from.
    log : DataFrame
        The events, with columns `system`, `time`, `event` and the covariates.
    notices : tuple of str
        What did not go as the options asked.
    """

    model: Model
    log: pd.DataFrame
    notices: tuple[str, ...]
    _details: SimulationDetails

    def save(self, path: FilePath) -> None:
        """Write the log as CSV."""
        write_csv(self.log, path)

    def _content(self) -> dict[str, Any]:
        history = self._details.history
        return {
            "units": len(history.units),
            "rows": len(history),
            "failures": history.failures,
            "preventive_actions": int((history.action > FAILURE).sum()),
            "time": history.gap.sum(),
            "model": self.model.to_dict(),
        }

    def blocks(self) -> list[str | Table]:
        totals = self._content()
        return [
            f"Simulated {counted(totals['units'], 'unit')} for a total time of {show(totals['time'])}: "
            f"{counted(totals['failures'], 'failure')} "
            f"and {counted(totals['preventive_actions'], 'preventive action')}.",
            Table.of("Log", self.log, 10),
        ]


@dataclass(frozen=True, eq=False)
class Design:
    """How a fleet is simulated, with every option checked."""

    model: Model
    stop: Stop
    rules: tuple[Rule, ...]
    processes: dict[str, Process]
    given: History | None = None
    step: float | None = None

    def run(self, units: int, seed: np.random.SeedSequence) -> FleetSimulation:
        model, columns = self.model, self.model.form.covariates
        for_keys, for_rest = seed.spawn(2)
        rng = np.random.default_rng(for_rest)
        x, paths = np.zeros((units, len(columns))), []
        for name, process in self.processes.items():
            if process.moves:
                paths.append(Path(process, columns.index(name), units, rng))
            else:
                x[:, columns.index(name)] = process.draw(rng, units)
        script = None if self.given is None else Script(self.given, np.flatnonzero(self.given.first))
        keys, factor = keys_for(for_keys, units), frailties(model, rng, units)
        fleet = FleetSimulation(
            model, keys, self.stop, factor, self.rules, x=x, script=script, paths=paths, step=self.step
        )
        if fleet.run(record=True).exploded.any():
            raise InputError(
                f"Failures come ever faster, and without end by time {show(fleet.time[fleet.exploded].min())}",
                f"Stop earlier with {option('until')} or {option('failures')}, or renew units by {option('rules')}",
            )
        return fleet


def frailties(model: Model, rng: np.random.Generator, units: int) -> np.ndarray | float:
    variance = model.frailty_variance
    return rng.gamma(1 / variance, variance, units) if variance > 1e-12 else 1.0


def design_of(
    model: Model,
    units: int,
    until: float | None,
    failures: int | None,
    rules: Sequence[str],
    vary: Vary | None,
    given: History | None = None,
    step: float | None = None,
) -> Design:
    """Check a simulation's options, and its size as far as that is known beforehand."""
    if until is None and failures is None:
        raise InputError("The simulation has no end", f"Give {option('until')}, {option('failures')} or both")
    end = np.inf if until is None else positive(until, "until")
    quota = np.inf if failures is None else count(failures, "failures", 1, STEP_LIMIT // 2)
    step = None if step is None else positive(step, "step")
    processes, chosen = processes_for(model, vary), rules_named(rules, model.form.types)
    supplied = model.sources if given is not None else processes
    if lacking := [name for name in model.sources if name not in supplied]:
        example = "" if lacking[0] in model.levels else f"{option('vary', {lacking[0]: 'uniform:0,1'})} or "
        raise InputError(f"Nothing gives the covariate '{lacking[0]}'", f"Give {example}{option('covariate_table')}")
    steps = [rule.levels[0] for rule in chosen if rule.kind == "every"]
    steps += [p.step or 1 / p.numbers[0] for p in processes.values() if p.moves]
    rows = quota if until is None else sum(end / length for length in steps) * (failures is None)
    ticks = end / step if step and until is not None and failures is None else 0
    depth = max(0, *(effect.memory for effect in model.form.effects)) + len(model.form.names) + len(chosen)
    if units * rows > ROW_LIMIT or max(rows, ticks) > STEP_LIMIT or units * depth > _STATE_LIMIT:
        limits = f"The limits are {ROW_LIMIT:,} rows, and {STEP_LIMIT:,} steps for one unit"
        raise InputError(f"The simulation is too large. {limits}", "Simulate fewer units, or for less long")
    return Design(model, Stop(end, quota), chosen, processes, given, step)


def simulate(
    model: ModelLike,
    *,
    units: int | None = None,
    until: float | None = None,
    failures: int | None = None,
    rules: Sequence[str] = (),
    vary: Vary | None = None,
    covariate_table: Log | FilePath | pd.DataFrame | None = None,
    step: float | None = None,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> Simulation:
    """Simulate a failure log from a model.

    Parameters
    ----------
    model : Model, Fit or path
        The model, or the file that it was saved in.
    units : int, optional
        How many units; 1 by default, or those of the covariate table.
    until : float, optional
        The time at which observation ends.
    failures : int, optional
        The number of failures after which a unit's record ends.
    rules : list of str
        When preventive actions are done: "PM=every:5000", "PM=dates:4000,9000", "PM=intensity:0.001", "PM=age:6000"
        or "PM=probability:0.2". The first rule that is due acts.
    vary : dict, optional
        Each covariate's law: a number, "values:0,1", "uniform:LOW,HIGH", "normal:MEAN,SD", "gamma:SHAPE,RATE,STEP"
        (a gamma process) or "jump:RATE,-1,0,1" (a jump process).
    covariate_table : path, DataFrame or Log, optional
        Given covariates: a table with `system`, the covariates and, for paths, `time`.
    step : float, optional
        Use the small-step method with this step, in place of exact inversion.
    seed : int
        Fixes the draws.
    options : ReadOptions, optional
        How to read the covariate table. To name its columns too, give the table as a `Log`.

    Returns
    -------
    Simulation
        Its `log` is in the form that `fit` reads.

    References
    ----------
    Brenière (2021), PhD thesis on virtual age models with covariates, equations 2.13 to 2.16.

    Examples
    --------
    >>> from maintlab import repairs
    >>> model = repairs.Model({"scale": 1000, "shape": 2.5})
    >>> repairs.simulate(model, units=3, failures=4).log.shape
    (12, 3)
    """
    model = model_of(model)
    given = (
        None
        if covariate_table is None
        else _given_paths(model, log_of(covariate_table, options=options), list(vary or {}))
    )
    if given is not None and units not in (None, len(given.units)):
        raise InputError(
            f"The table has {counted(len(given.units), 'unit')}, not {units}", f"Leave out {option('units')}"
        )
    size = len(given.units) if given is not None else count(1 if units is None else units, "units", 1, UNIT_LIMIT)
    design = design_of(model, size, until, failures, rules, vary, given, step)
    fleet = design.run(size, np.random.SeedSequence(seed_of(seed)))
    history, notices = fleet.history(), []
    if given is not None:
        history, notices = replace(history, units=given.units), list(given.notices)
    if fleet.stalled:
        notices.append("At times a unit was at a rule's level even after its action. The rule then awaited a failure.")
    if until is None and (short := int((fleet.failures < design.stop.failures).sum())):
        notices.append(f"{counted(short, 'unit')} would never fail again, so some records have fewer failures.")
    if idle := [label for i, label in enumerate(model.form.types, 1) if all(r.action != i for r in design.rules)]:
        notices.append(f"No rule calls for {', '.join(idle)}, so none is done.")
    return Simulation(model, frame_of(history, model), tuple(notices), SimulationDetails(history))


def _given_paths(model: Model, source: Log, varied: list[str]) -> History:
    """The table's covariates as spells without end, with 0 in the columns of those that follow a law."""
    names = [name for name in model.sources if name not in varied]
    if not names:
        raise InputError("The model needs no covariate from the table", f"Leave out {option('covariate_table')}")
    log = replace(source, covariate_table=source.source)
    side = read_side_table(log, names)
    if not len(side):
        raise InputError("The covariate table has no rows", "Give one row for each unit, or each reading", side.name)
    for name in names:
        side.column(column_behind(side, name) or name)
    column = side_keys(side, log, names)[0]
    units = side.identifiers(column)[1] if column else ["1"]
    index = np.arange(len(units))
    endless = np.full(len(units), np.inf)
    blank = History(
        index, endless, index * 0 + NO_ACTION, index >= 0, np.zeros((len(units), 0)), index * 0, units, index * 0.0
    )
    spells, notices = with_covariates(blank, Tables(side, index), log, names, model.levels)
    x = np.zeros((len(spells), len(model.form.covariates)))
    x[:, [model.form.covariates.index(name) for name in spells.covariates]] = spells.x
    return replace(spells, x=x, notices=tuple(notices))


def frame_of(history: History, model: Model) -> pd.DataFrame:
    labels = np.array(["CM", *history.types, "OBS"], dtype=object)[history.action]
    labels[history.last & (history.action == NO_ACTION)] = "END"
    columns: dict[str, Any] = {"system": np.array(history.units, dtype=object)[history.unit], "time": history.time}
    columns["event"] = labels
    by_title = dict(zip(history.covariates, history.x.T, strict=True))
    for name in model.sources:
        if name in columns:
            raise InputError(f"A covariate is called '{name}', like a column of every log", "Give it another name")
        if name in model.levels:
            index = sum(i * by_title[f"{name}={level}"] for i, level in enumerate(model.levels[name]) if i)
            columns[name] = np.array(model.levels[name], dtype=object)[np.asarray(index, dtype=int)]
        else:
            columns[name] = by_title[name]
    return pd.DataFrame(columns)
