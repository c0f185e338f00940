"""What a model says of each spell of a log, given only what came before it.

The compensator Λ(t) is the integral of the intensity that an observer would predict. Under the true model its
increments from one failure of a unit to the next, the transformed times, are independent and exponential with mean 1.
With frailty or Brown-Proschan actions, the prediction is averaged over what the past leaves unknown.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.repairable.data.history import History, running_sum
from maintlab.repairable.data.log import LogLike
from maintlab.repairable.data.reading import history_for
from maintlab.repairable.fitting.branches import Branches
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.model import frailty
from maintlab.repairable.model.virtual_age import Model


@dataclass(frozen=True, eq=False)
class Track:
    """For each spell: Λ's increment, and just before its end the virtual age, the intensity and the mean frailty."""

    exposure: np.ndarray
    age: np.ndarray
    intensity: np.ndarray
    frailty: np.ndarray


class _Given(NamedTuple):
    """The same, for a known frailty of 1 and a known last renewal."""

    exposure: np.ndarray
    age: np.ndarray
    log_intensity: np.ndarray


@np.errstate(all="ignore")
def track(likelihood: Likelihood, values: np.ndarray) -> Track:
    form, history = likelihood.form, likelihood.history
    terms, _, factor, log_intensity = likelihood.with_covariates(values, None)
    exposure = factor * terms.exposure
    given = _Given(exposure, terms.age + terms.pace * likelihood.gap, log_intensity)
    variance = float(values[-1]) if form.frailty else 0.0
    if likelihood.branches is not None:
        return _filtered(likelihood, likelihood.branches, values, given, variance)
    mean = np.ones(len(history))
    if variance:
        counts = running_sum(likelihood.failed, history.first) - likelihood.failed
        total = running_sum(exposure, history.first)
        mean = frailty.posterior_mean(counts, total, variance)
        exposure = frailty.predicted_exposure(counts, np.where(history.first, 0, np.roll(total, 1)), exposure, variance)
    return Track(exposure, given.age, mean * np.exp(given.log_intensity), mean)


def _filtered(likelihood: Likelihood, branches: Branches, values: np.ndarray, given: _Given, variance: float) -> Track:
    spells, chance = len(likelihood.history), likelihood.chance(values)
    logs = np.where(likelihood.failed, given.log_intensity, 0.0)
    nodes = (np.ones(1), np.zeros(1))
    if variance:
        present = branches.passes(logs - given.exposure, chance)[2]
        nodes = branches.frailty_nodes(likelihood.counts, given.exposure, present, variance)[:2]
    # Logarithms of sums over branches and frailties: the past's likelihood, then with survival, then weighted.
    sums = np.full((5, spells), -np.inf)
    for z, log_weight in zip(*nodes, strict=True):
        before = log_weight + branches.passes(logs + likelihood.failed * np.log(z) - z * given.exposure, chance)[1]
        alive = before - z * given.exposure
        parts = (before, alive, alive + np.log(given.age), alive + np.log(z) + given.log_intensity, alive + np.log(z))
        for total, part in zip(sums, parts, strict=True):
            np.logaddexp.at(total, branches.source, part)
    return Track(np.maximum(sums[0] - sums[1], 0), *np.exp(sums[2:] - sums[1]))


def checked_track(model: Model, history: History) -> Track:
    result = track(Likelihood(model.form, history), model.values)
    if (bad := ~np.isfinite(result.exposure)).any():
        cause = "At this row the model's intensity is negative or out of range"
        raise InputError(cause, "Fit the model to this log", history.name, row=int(history.row[bad][0]) or None)
    return result


def since_last_failure(history: History, exposure: np.ndarray) -> np.ndarray:
    """For each spell, the exposure from the unit's previous failure to the spell's end."""
    return running_sum(exposure, history.first | np.roll(history.failed, 1))


def transformed_times(model: Model, log: LogLike, *, every_row: bool = False) -> pd.DataFrame:
    """Each failure's `unit`, `time` (as the log writes it), `row` and `transformed` time, by unit and then by time.

    A row depends only on the unit's earlier rows, so a longer log leaves it as it was (a new tie aside). Taken alone,
    the failures seen so far lean to short times, since long ones are still running. `every_row` therefore gives every
    watched spell, with `start`, `failed` and its own `exposure`: summed over the fleet in time order, exposures between
    failures are exponential with no such bias. `frame.attrs["notices"]` holds the reader's notices.
    """
    history = history_for(model, log)
    exposure = checked_track(model, history).exposure
    columns = {
        "unit": np.array(history.units, dtype=object)[history.unit],
        "time": history.clock(history.unit, history.time),
        "row": history.row,
        "transformed": since_last_failure(history, exposure),
    }
    if every_row:
        columns |= {"start": history.clock(history.unit, history.begin), "failed": history.failed, "exposure": exposure}
    frame = pd.DataFrame(columns)[history.watched if every_row else history.failed].reset_index(drop=True)
    frame.attrs["notices"] = history.notices
    return frame
