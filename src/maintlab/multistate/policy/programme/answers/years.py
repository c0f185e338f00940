"""The programme by year: spending, jobs, condition, and what one more unit of each limit is worth."""

import numpy as np
import pandas as pd

from maintlab.multistate.policy.programme.answers.condition import Gauge, prefix
from maintlab.multistate.policy.programme.solving.solver import Solution
from maintlab.multistate.policy.programme.solving.steps import UNMET


def year_table(solution: Solution, gauge: Gauge) -> pd.DataFrame:
    problem, futures = solution.rule.problem, solution.futures
    spends, jobs = {}, {}
    for own, tally in zip(problem.demands, futures.tallies, strict=True):
        spent, count = tally.spent[:, :-1].copy(), tally.jobs[:, :-1].mean(axis=0)
        for job in own.commitments:
            years = np.array(job.years)
            spent[:, years, job.option] += job.cost / len(years) * own.fleet.section.inflation**years
            count[years, job.option] += 1
        for option, name in list(enumerate(own.fleet.options))[1:]:
            spends[f"spend.{prefix(problem.fleets, own.fleet)}{name}"] = spent[..., option]
            jobs[f"jobs.{prefix(problem.fleets, own.fleet)}{name}"] = count[:, option]
    total = np.sum(list(spends.values()), axis=0)
    # The sum of what fitted, taken in another order, can differ in its last digit.
    total = np.where(np.isclose(total, solution.budget, rtol=1e-12, atol=0), solution.budget, total)
    columns = {
        "year": problem.first_year + np.arange(problem.years),
        "budget": solution.budget,
        "spend": np.minimum(total.mean(axis=0), total.max(axis=0)),
        "spend_max": total.max(axis=0),
        "jobs": np.sum(list(jobs.values()), axis=0),
        **gauge.by_year(futures).to_dict("series"),
        "marginal_value": (solution.rule.prices[:, 0] / problem.worth)[:-1],
        "chance_unmet": (futures.figure(UNMET) > 0).mean(axis=0),
    }
    by_kind = {name: spent.mean(axis=0) for name, spent in spends.items()}
    return pd.DataFrame(columns | by_kind | jobs | gauge.states(futures))


def limit_table(solution: Solution) -> pd.DataFrame:
    """A row for each pot or cap in each year. `used` counts what is set aside for work whose price is not known."""
    problem, rule = solution.rule.problem, solution.rule
    amounts, rows = problem.amounts(solution.budget), []
    with np.errstate(invalid="ignore"):
        used = (rule.room - solution.futures.left)[:, :-1] + problem.reserved
    for at, limit in list(enumerate(problem.limits))[1:]:
        rows += [
            (limit.name, "jobs" if limit.counts_jobs else "money", problem.first_year + year, amounts[year, at],
             used[:, year, at].mean(), used[:, year, at].max(), rule.prices[year, at] / problem.worth[year])
            for year in range(problem.years)
        ]  # fmt: skip
    return pd.DataFrame(rows, columns=["limit", "kind", "year", "amount", "used", "used_max", "marginal_value"])
