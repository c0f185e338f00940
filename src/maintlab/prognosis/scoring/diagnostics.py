"""Looking inside the hidden-state models: the k best paths of a unit, and the sensitivity to thresholds."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.results import Result, Table
from maintlab.prognosis.data.fleet import Fleet, counted
from maintlab.prognosis.indicators.tracks import Track
from maintlab.prognosis.model import Model
from maintlab.prognosis.models.markov.hidden import Hidden, fit_hidden
from maintlab.prognosis.models.markov.hmm import MAX_PATHS, Markov
from maintlab.prognosis.models.options import share, whole
from maintlab.prognosis.models.similarity.posterior import Similarity
from maintlab.prognosis.models.similarity.tuning import spread_cuts
from maintlab.prognosis.prediction import running_only, tracks_of
from maintlab.search import parallel_map


@dataclass(frozen=True, repr=False, eq=False)
class Paths(Result):
    """The likeliest sequences of states behind each unit's readings.

    Attributes:
        paths: One row a path: its `unit`, `rank` (1 is Viterbi's), `probability` given the readings, present `state`,
            the `life` left by the thesis's rule, and the age at which it `entered` each state.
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

    Attributes:
        thresholds: One row for each threshold and `change`, with the `mean_shift` and `largest_shift` of the mean
            remaining life, as shares of it.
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


def hidden_part(model: Model, purpose: str) -> Hidden:
    if isinstance(model.dynamics, Similarity):
        raise InputError(f"{purpose} needs a model with hidden states", "Fit one with --model hsmm or --model hmm")
    return model.dynamics


def find_paths(model: Model, fleet: Fleet, best: int, unit: str | None) -> Paths:
    chain = model.dynamics
    if not isinstance(chain, Markov):
        raise InputError("Paths need a hidden Markov model", "Fit one with --model hmm")
    best, names = whole("best", best, 1, MAX_PATHS), [history.name for history in fleet.histories]
    if unit is not None and str(unit) not in names:
        raise InputError(f"There is no unit '{unit}'", suggest(unit, names), fleet.name)
    histories = [history for history in fleet.histories if unit is None or history.name == str(unit)]
    rows = []
    for history, track in zip(
        histories, tracks_of(model, fleet, list(map(model.screen.apply, histories))), strict=True
    ):
        running = track.first(len(track.ages))
        evidence, symbols = chain.outlook(running).evidence, chain.scale.symbols_of(chain.scale.series(running))
        for rank, (log_joint, path) in enumerate(chain.paths(symbols, best), start=1):
            states, steps = np.unique(path + 1, return_index=True)
            ages = (steps + chain.scale.first) * chain.step
            rows.append(
                {
                    "unit": history.name,
                    "rank": rank,
                    "probability": float(np.exp(min(log_joint - evidence, 0.0))),
                    "state": int(states[-1]),
                    "life": chain.steps_left_after(path) * chain.step,
                    "entered": dict(zip(states.tolist(), ages.tolist(), strict=True)),
                }
            )
    return Paths(pd.DataFrame(rows), fleet.notices)


def threshold_sensitivity(model: Model, fleet: Fleet | None, change: float) -> Sensitivity:
    """On the running units of `fleet`, or else on the training units cut short at ages spread over their lives."""
    fitted = hidden_part(model, "The check of thresholds")
    share("change", change, 0.1)
    training, notices = model._tracks(model.histories), list[str]()
    if fleet is None:
        failed = [track for track in training if track.failed]
        cuts = spread_cuts([track.ages for track in failed], 200, np.random.default_rng(0))
        asked = [track.first(count) for track, counts in zip(failed, cuts, strict=True) for count in counts]
    else:
        histories, notices = running_only(fleet)
        asked = tracks_of(model, fleet, list(map(model.screen.apply, histories)))
    moves = [(threshold, sign * change) for threshold in range(len(fitted.start) - 1) for sign in (-1, 1)]
    moved = parallel_map(partial(_means_after, model, training, asked), moves, label="Thresholds")
    shifts = np.abs(np.array(moved) / _means(model, fitted, asked) - 1)
    table = pd.DataFrame([(threshold + 1, by) for threshold, by in moves], columns=["threshold", "change"])
    table = table.assign(mean_shift=shifts.mean(axis=1), largest_shift=shifts.max(axis=1))
    return Sensitivity(table, tuple(notices), len(asked))


def _means_after(model: Model, training: list[Track], asked: list[Track], move: tuple[int, float]) -> np.ndarray:
    states = len(hidden_part(model, "").start) + 1
    factors = 1 + move[1] * (np.arange(states - 2) == move[0])
    return _means(model, fit_hidden(training, model.recipe, model.dynamics.step, states, factors)[0], asked)


def _means(model: Model, fitted: Hidden, asked: list[Track]) -> np.ndarray:
    return np.array([model.calibration.apply(fitted.outlook(track).chances, fitted.step).mean() for track in asked])
