"""The demands that cannot be met, and the doubts that could change the decision."""

from collections.abc import Sequence

import numpy as np

from maintlab.core.rounding import about, percent
from maintlab.multistate.policy.programme.answers import assets
from maintlab.multistate.policy.programme.answers.assets import Placing
from maintlab.multistate.policy.programme.fleet.today import quoted
from maintlab.multistate.policy.programme.solving.solver import Solution
from maintlab.multistate.policy.programme.solving.steps import UNMET


def conflicts(solution: Solution, placings: Sequence[Placing]) -> list[str]:
    problem, room, found = solution.rule.problem, solution.rule.room, []
    needed, waiting = np.zeros(room.shape), []
    for placing in placings:
        own, fleet = placing.demands, placing.fleet
        owed = np.flatnonzero(np.isin(placing.status, (assets.MANDATORY, assets.UNMET)))
        allowed = (fleet.must[owed, None] >> np.arange(len(fleet.options)) & 1 > 0) & ~own.barred[
            own.assets.group[owed], 0
        ]
        if len(barred := owed[~allowed.any(axis=1)]):
            found.append(
                f"Work is both `mandatory` and `ruled_out` for {quoted(fleet.today.names[barred])}, so it is not done."
            )
        owed, allowed = owed[allowed.any(axis=1)], allowed[allowed.any(axis=1)]
        option = np.where(allowed, placing.prices[owed], np.inf).argmin(axis=1)
        use = np.where(problem.counts_jobs, 1.0, (placing.prices[owed, option] * own.rise[0, option])[:, None])
        np.add.at(needed, own.year[0, option], use * own.covers[own.assets.group[owed], option])
        waiting += list(fleet.today.names[owed[placing.status[owed] == assets.UNMET]])
    if waiting:
        causes = [_shortfall(solution, year, limit, needed[year, limit]) for year, limit in np.argwhere(needed > room)]
        found.append(
            f"The mandatory work cannot all be done: {'; '.join(causes) or 'it does not fit the limits together'}. "
            f"Left waiting: {quoted(waiting)}. Raise the limit, commit a job with a `spread`, or ease `mandatory`."
        )
    elif solution.short.any() and (unmet := solution.futures.figure(UNMET).mean(axis=0)).any():
        limits = " and ".join(map(problem.limit_name, np.flatnonzero(solution.short.any(axis=0)).tolist()))
        first = problem.year_name(int((unmet >= min(0.5, unmet.max())).argmax()))
        found.append(
            f"The mandatory work cannot be kept up within {limits}. From {first} some of it has to wait: on about "
            f"{about(unmet.max(), 1)} occasions in the worst year. Raise the limit, or ease `mandatory`."
        )
    return found


def _shortfall(solution: Solution, year: int, limit: int, needed: float) -> str:
    problem = solution.rule.problem
    need, left = (problem.amount_in_words(limit, amount) for amount in (needed, solution.rule.room[year, limit]))
    after = " after the committed work" if problem.reserved[year, limit] else ""
    return (
        f"in {problem.year_name(year)} it takes at least {need}, and {problem.limit_name(limit)} allows {left}{after}"
    )


def warnings(solution: Solution, placings: Sequence[Placing], *, feasible: bool) -> list[str]:
    problem, found = solution.rule.problem, []
    for placing in placings:
        if (dear := placing.status == assets.TOO_DEAR).any():
            found.append(
                f"Work that is needed costs more than any one year allows, and so is never chosen, on "
                f"{quoted(placing.fleet.today.names[dear])}. To do it, list it under `committed` with a `spread`."
            )
    if len({round(fleet.yearly_discount, 9) for fleet in problem.fleets}) > 1:
        found.append("The studies have different discounts, which favours work on that with the lower. Give them one.")
    unmet = solution.futures.figure(UNMET) > 0
    if feasible and unmet.any():
        year = problem.year_name(int(unmet.mean(axis=0).argmax()))
        found.append(
            f"In {percent(unmet.any(axis=1).mean())} of simulated futures some mandatory work does not fit the "
            f"limits and has to wait, most often in {year}."
        )
    return found


def notices(solution: Solution, placings: Sequence[Placing]) -> list[str]:
    problem, found = solution.rule.problem, []
    for placing, need in zip(placings, solution.rule.needs, strict=True):
        fleet, most = placing.fleet, solution.budget.max()
        dear = np.take_along_axis(fleet.assets.amounts, need, axis=1).max(axis=1) > most
        if (
            most > 0
            and (
                dear := dear
                & (placing.status != assets.TOO_DEAR)
                & (placing.demands.forced.max(axis=1)[placing.demands.assets.group] < 1)
            ).any()
        ):
            found.append(
                f"Work that may be needed later costs more than a year's budget, on {quoted(fleet.today.names[dear])}."
            )
        if not fleet.exact:
            found.append(f"{fleet.model.name} has too many combinations of ages to follow each, so ages are banded.")
    if len({fleet.today.moment for fleet in problem.fleets}) > 1:
        moments = ", ".join(f"{fleet.model.name} {fleet.today.moment}" for fleet in problem.fleets)
        found.append(f"The studies' records end at different times ({moments}). Each is taken as today.")
    for at in range(1, len(problem.limits)):
        if not any(own.covers[..., at].any() for own in problem.demands):
            found.append(f"No work falls under {problem.limit_name(at)}. Check its `where` and `assets`.")
    return found
