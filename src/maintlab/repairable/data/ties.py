"""Failures recorded at the same time.

A failure at virtual age 0 has an infinite density when the shape is below 1, so a tie lets the likelihood grow without
limit. Tied times are taken as rounded to the log's resolution δ: k failures at t are put where k uniform times in
(t - δ/2, t + δ/2) lie on average, δ / (k + 1) apart.
"""

from dataclasses import replace

import numpy as np

from maintlab.core.wording import counted, option
from maintlab.repairable.data.history import FAILURE, History


def resolution_of(times: np.ndarray) -> float:
    """The largest step of which all the times are multiples, in any unit of time; else the smallest difference."""
    distinct = np.unique(np.append(times, 0.0))
    steps = np.sort(np.diff(distinct))
    steps = steps[steps > 1e-12 * distinct[-1]]
    if not len(steps):
        return 1.0
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, 200).astype(int))]
    counts = np.rint(steps / (steps[0] / np.arange(1, 2001))[:, None])
    # Refitted to all the steps, since times converted from another unit have lost digits.
    candidates = steps.sum() / counts.sum(axis=1)
    fits = np.abs(steps / candidates[:, None] - counts).max(axis=1) < 0.02
    return float(candidates[np.argmax(fits)] if fits.any() else steps[0])


def _usual_step(history: History) -> float:
    """A round step on which most failures lie, or 0. A few that were timed more finely say nothing of the others."""
    times = (history.origin[history.unit] + history.time)[history.action == FAILURE]
    times = times[times != 0]
    steps, share = ((1.0,), 0.3) if history.dates else ((1000.0, 100.0, 10.0, 1.0, 0.1, 0.01), 0.8)
    usual = (step for step in steps if np.mean(np.abs(times / step - np.rint(times / step)) < 1e-7) >= share)
    return next(usual, 0.0) if len(times) >= 10 or (history.dates and len(times)) else 0.0


def untied(history: History, *, at_zero_only: bool = False) -> History:
    """The history with tied failures, and failures at time 0, spread over their rounding interval."""
    failure = history.action == FAILURE
    if not (failure & (history.gap == 0)).any():
        return history
    opens = history.first | (history.gap > 0)
    group, heads = np.cumsum(opens) - 1, np.flatnonzero(opens)
    tails = np.append(heads[1:], len(history)) - 1
    size, at = np.bincount(group, failure), history.time[heads]
    moved = ((size > 0) & (at == 0)) | ((size > 1) & (not at_zero_only))
    if not moved.any():
        return history
    step = history.resolution or max(resolution_of(history.time), _usual_step(history))
    room_after = np.where(history.last[tails], np.inf, np.roll(history.gap, -1)[tails])
    low, high = at - np.minimum(step, history.gap[heads]) / 2, at + np.minimum(step, room_after) / 2
    # Other rows at that time go with the nearest failure, which keeps the order.
    seen = np.cumsum(failure)
    rank = np.maximum(seen - (seen - failure)[heads][group], 1)
    spread = low[group] + (high - low)[group] * rank / (size[group] + 1)
    days = (" day" if step == 1 else " days") if history.dates else ""
    notice = (
        f"{counted(int(size[moved].sum()), 'failure', 'are')} at the same time as another or "
        f"as the unit's start. Such times are taken as rounded to "
        f"{step:.4g}{days}, and spread within that. {option('resolution')} changes it."
    )
    time = np.where(moved[group], spread, history.time)
    return replace(history, time=time, resolution=step, notices=(*history.notices, notice))
