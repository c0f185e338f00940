"""Covariates that a log cannot judge: levels with too few failures, and columns that repeat others."""

from dataclasses import replace

import numpy as np

from maintlab.repairable.data.covariates import OTHER
from maintlab.repairable.data.history import History
from maintlab.tables.cells import listed, quoted

_LEAST_FAILURES = 5


def pooled(history: History) -> History:
    """Where a level has no failure, its rate would be estimated as 0. It joins the other rare levels instead."""
    for name, levels in history.levels.items():
        counts = np.bincount(history.level_codes(name, history.x), history.failed, len(levels))
        rare = (counts < _LEAST_FAILURES) | (np.array(levels) == OTHER)
        if counts.all() or rare.all():
            continue
        if not counts[rare].any():
            rare[np.argmin(np.where(rare, np.inf, counts))] = True
        if not rare.all():
            history = _merged(history, name, rare)
    return history


def _merged(history: History, name: str, rare: np.ndarray) -> History:
    """The merged levels become the reference, which also takes any label that a later log may bring."""
    levels, first = history.levels[name], history.covariates.index(f"{name}={history.levels[name][1]}")
    kept, after = np.flatnonzero(~rare), first + len(levels) - 1

    def encoded(x: np.ndarray) -> np.ndarray:
        return np.hstack([x[:, :first], history.level_codes(name, x)[:, None] == kept, x[:, after:]])

    titles = [f"{name}={levels[index]}" for index in kept]
    merged = listed([levels[index] for index in np.flatnonzero(rare)], 12)
    notice = f"These values of {quoted(name)} have too few failures to be judged alone, and count as {OTHER}: {merged}."
    return replace(
        history,
        x=encoded(history.x),
        covariates=(*history.covariates[:first], *titles, *history.covariates[after:]),
        labels=history.labels | {name: history.labels_of(name)},
        levels={**history.levels, name: (OTHER, *(levels[index] for index in kept))},
        latest=history.latest and (encoded(history.latest[0]), history.latest[1]),
        notices=(*history.notices, notice),
    )


def redundant(history: History) -> tuple[str, str] | None:
    """The first covariate that adds nothing to those before it, and why."""
    x = history.x[history.watched & ((history.gap > 0) | history.failed)]
    centred = (x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0)
    left = np.zeros(x.shape[1])
    left[: len(x)] = np.abs(np.diag(np.linalg.qr(centred, mode="r"))) if x.size else 0.0
    for name, own, size in zip(history.covariates, left, np.linalg.norm(centred, axis=0), strict=True):
        if own <= 1e-9 * size:
            return name, "never varies" if size == 0 else "is a combination of the covariates before it"
    return None


def without_redundant(history: History) -> History:
    """Without each covariate that adds nothing, or has a level that adds nothing."""
    while (found := redundant(history)) is not None and found[0] != history.offset:
        source = {f"{name}={level}": name for name, levels in history.levels.items() for level in levels}
        name = source.get(found[0], found[0])
        history = history.with_only([other for other in history.covariates if source.get(other, other) != name])
        history = replace(history, notices=(*history.notices, f"{quoted(name)} was not used: it adds nothing."))
    return history
