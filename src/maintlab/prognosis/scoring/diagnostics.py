"""Looking inside the hidden-state models: the k best paths of a unit, and the sensitivity to thresholds."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.options import count
from maintlab.core.results import Result, Table
from maintlab.core.wording import option
from maintlab.prognosis.data.histories import SensorData, counted
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.models.folds import forecast_origins
from maintlab.prognosis.models.markov.fitting import HiddenStateModel, fit_hidden
from maintlab.prognosis.models.markov.hmm import MAX_PATHS, HiddenMarkov
from maintlab.prognosis.models.options import share
from maintlab.prognosis.prediction import running_only
from maintlab.prognosis.sensors.forecasting import trajectories_of
from maintlab.prognosis.sensors.model import SensorModel, hidden_part, trajectories_under
from maintlab.search import parallel_map


@dataclass(frozen=True, repr=False, eq=False)
class Paths(Result):
    """The likeliest sequences of states behind each unit's readings.

    Attributes
    ----------
    paths : DataFrame
        One row a path: its `unit`, `rank` (1 is Viterbi's), `probability` given the readings and present `state`; the
        `life` left, as the mean time to failure from that state less the time spent in it; and the age at which it
        `entered` each state.
    """

    paths: pd.DataFrame
    notices: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        return {"paths": self.paths}

    def blocks(self) -> list[str | Table]:
        entered = [", ".join(f"{state} at {age:g}" for state, age in row.items()) for row in self.paths["entered"]]
        return [Table.of("Likeliest paths", self.paths.assign(entered=entered), 40)]


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """How forecasts move when one threshold of the first guess is moved and the model is fitted again.

    Attributes
    ----------
    thresholds : DataFrame
        One row for each threshold and `change`, with the `mean_shift` and `largest_shift` of the mean remaining life,
        as shares of it.
    """

    thresholds: pd.DataFrame
    notices: tuple[str, ...]
    _forecasts: int

    def _content(self) -> dict[str, Any]:
        return {"thresholds": self.thresholds, "forecasts": self._forecasts}

    def blocks(self) -> list[str | Table]:
        rows = [(int(n), f"{c:+.0%}", f"{m:.2%}", f"{x:.2%}") for n, c, m, x in self.thresholds.to_numpy()]
        return [
            f"Moving one threshold shifts the mean remaining life by {self.thresholds['mean_shift'].mean():.2%} on "
            f"average, and by {self.thresholds['largest_shift'].max():.2%} at most, over "
            f"{counted(self._forecasts, 'forecast')}.",
            Table("", ["threshold", "change", "mean shift", "largest shift"], rows),
        ]


def find_paths(model: SensorModel, fleet: SensorData, best: int, unit: str | None) -> Paths:
    chain = model.dynamics
    if not isinstance(chain, HiddenMarkov):
        raise InputError("Paths need a hidden Markov model", f"Fit one with {option('model', 'hmm')}")
    best, names = count(best, "best", 1, MAX_PATHS), [history.name for history in fleet.histories]
    if unit is not None and str(unit) not in names:
        raise InputError(f"There is no unit '{unit}'", suggest(unit, names), fleet.name)
    histories = [history for history in fleet.histories if unit is None or history.name == str(unit)]
    rows = []
    trajectories = trajectories_of(model, fleet, list(map(model.readings, histories)))
    for history, trajectory in zip(histories, trajectories, strict=True):
        running = trajectory.first(len(trajectory.ages))
        evidence, symbols = chain.posterior(running).evidence, chain.scale.symbols_of(chain.scale.series(running))
        for rank, (log_joint, path) in enumerate(chain.paths(symbols, best), start=1):
            states, steps = np.unique(path + 1, return_index=True)
            entered = dict(zip(states.tolist(), ((steps + chain.scale.first) * chain.step).tolist(), strict=True))
            probability, life = np.exp(min(log_joint - evidence, 0.0)), chain.steps_left_after(path) * chain.step
            rows.append((history.name, rank, probability, states[-1], life, entered))
    return Paths(pd.DataFrame(rows, columns=["unit", "rank", "probability", "state", "life", "entered"]), fleet.notices)


def threshold_sensitivity(model: SensorModel, fleet: SensorData | None, change: float) -> Sensitivity:
    """On the running units of `fleet`, or else on the training units cut short at ages spread over their lives."""
    fitted = hidden_part(model, "The check of thresholds")
    share(change, "change")
    training, notices = trajectories_under(model, model.histories), list[str]()
    if fleet is None:
        failed = [trajectory for trajectory in training if trajectory.failed]
        origins = forecast_origins([trajectory.ages for trajectory in failed], 200, np.random.default_rng(0))
        asked = [trajectory.first(n) for trajectory, own in zip(failed, origins, strict=True) for n in own]
    else:
        fleet = running_only(fleet)
        asked, notices = trajectories_of(model, fleet, list(map(model.readings, fleet.histories))), list(fleet.notices)
    moves = [(threshold, sign * change) for threshold in range(len(fitted.start) - 1) for sign in (-1, 1)]
    moved = parallel_map(partial(_means_after, model, training, asked), moves, label="Thresholds")
    shifts = np.abs(np.array(moved) / _means(model, fitted, asked) - 1)
    table = pd.DataFrame([(threshold + 1, by) for threshold, by in moves], columns=["threshold", "change"])
    table = table.assign(mean_shift=shifts.mean(axis=1), largest_shift=shifts.max(axis=1))
    return Sensitivity(table, tuple(notices), len(asked))


def _means_after(
    model: SensorModel, training: list[Trajectory], asked: list[Trajectory], move: tuple[int, float]
) -> np.ndarray:
    states = len(hidden_part(model, "").start) + 1
    factors = 1 + move[1] * (np.arange(states - 2) == move[0])
    return _means(model, fit_hidden(training, model.options, model.dynamics.step, states, factors)[0], asked)


def _means(model: SensorModel, fitted: HiddenStateModel, asked: list[Trajectory]) -> np.ndarray:
    return np.array([model.calibration.apply(fitted.posterior(unit).pmf, fitted.step).mean() for unit in asked])
