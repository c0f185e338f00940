"""Each asset's place in the programme: its next job, why it is in or out this year, and what a year's delay costs.

A job's *return* is all that it saves over its cost, against waiting for the programme's next choice. A year's delay is
the rise in the discounted cost if the asset gets no work for a year, and the job's money is then still there for it.
Both count any other work that the asset comes to need at the price of that year's budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from maintlab.core.rounding import about
from maintlab.multistate.policy.programme.fleet.assets import Fleet
from maintlab.multistate.policy.programme.fleet.clusters import codes_of, examples_of
from maintlab.multistate.policy.programme.solving.demands import FREE, Commitment, Demands, Terms
from maintlab.multistate.policy.programme.solving.selection import Offers, taken_by
from maintlab.multistate.policy.programme.solving.solver import Solution
from maintlab.multistate.policy.programme.solving.steps import NEVER
from maintlab.multistate.policy.programme.solving.values import solve_units

FUNDED, COMMITTED, MANDATORY = "funded", "committed", "mandatory"
UNFUNDED, TOO_DEAR, UNMET, RULED_OUT, LATER, DONE, NO_NEED = (
    "unfunded", "too dear", "mandatory, unmet", "ruled out", "committed later", "done", "no need",
)  # fmt: skip
_STEPS_PER_BATCH = 50_000
IN_PROGRAMME, WAITING = (COMMITTED, MANDATORY, FUNDED), (UNMET, TOO_DEAR, UNFUNDED)


@dataclass(frozen=True, eq=False)
class Placing:
    """The assets of the fleet that has this `index`. `unlimited` are today's offers if nothing were limited."""

    solution: Solution
    unlimited: Offers
    index: int

    @property
    def demands(self) -> Demands:
        return self.solution.rule.problem.demands[self.index]

    @property
    def fleet(self) -> Fleet:
        return self.demands.fleet

    def _own(self, values: np.ndarray) -> np.ndarray:
        return values[self.solution.rule.rows[self.index], 0, : len(self.fleet.options)]

    @staticmethod
    def _at(values: np.ndarray, options: np.ndarray) -> np.ndarray:
        return values[np.arange(len(options)), options]

    @cached_property
    def chosen(self) -> np.ndarray:
        """The option ordered today, committed or not."""
        forced = self.demands.forced[self.demands.assets.group, 0]
        free = self.solution.today[self.solution.rule.rows[self.index]]
        chosen = np.where(self.fleet.today.done > 0, 0, np.where(forced == FREE, free, forced))
        chosen[[job.asset for job in self.starting]] = [job.option for job in self.starting]
        return chosen

    @property
    def starting(self) -> list[Commitment]:
        """The committed work that is paid for from this year."""
        return [job for job in self.demands.commitments if job.years[0] == 0]

    @cached_property
    def need(self) -> np.ndarray:
        """The option that would be best today if nothing were limited."""
        costs = np.where(np.isfinite(self._own(self.unlimited.take)), self._own(self.unlimited.cost), np.inf)
        return costs.argmin(axis=1)

    @cached_property
    def job(self) -> np.ndarray:
        """The job in question: that which is ordered, or else that which is needed."""
        return np.where(self.chosen > 0, self.chosen, self.need)

    @cached_property
    def prices(self) -> np.ndarray:
        """What each option costs today, by asset; the most, where it depends on a state that is not known."""
        taken = self._own(self.unlimited.take)
        return np.where(np.isfinite(taken), taken, self.fleet.assets.amounts[:, self.fleet.dearest])

    @cached_property
    def returns(self) -> np.ndarray:
        costs, price = self._own(self.solution.offers.cost), self._at(self.prices, self.job)
        gain = costs[:, 0] - self._at(costs, self.job)
        return 1 + np.divide(gain, price, out=np.full(len(gain), np.nan), where=(self.job > 0) & (price > 0))

    @cached_property
    def delay_costs(self) -> np.ndarray:
        rule, fleet, found = self.solution.rule, self.fleet, np.zeros(self.fleet.count)
        usual, guide = rule.problem.terms(rule.room, rule.prices)[self.index], rule.guides[self.index]
        then, waiting = int(np.searchsorted(self.demands.year[:, 0], 1)), np.flatnonzero(self.job)
        top = min(then + 1, fleet.model.horizon)
        for rows in np.array_split(waiting, len(waiting) * top // _STEPS_PER_BATCH + 1) if len(waiting) else ():
            # Each asset is a group of its own, which is credited with the job's price whatever work it then gets.
            each, group, job = np.arange(len(rows)), self.demands.assets.group[rows], self.job[rows]
            cap, money, jobs = (np.ascontiguousarray(part[:, :top][group]) for part in usual[:3])
            credit = money[each, -1, job] * self.prices[rows, job] + jobs[each, -1, job]
            money[each, -1, job], jobs[each, -1, job], cap[each, -1, job] = 0.0, credit, np.inf
            jobs[:, -1, 1:] -= np.minimum(credit[:, None], money[:, -1, 1:] * self.prices[rows, 1:] + jobs[:, -1, 1:])
            cap[:, :then] = -1.0
            terms = Terms(cap, money, jobs, np.full(cap.shape[:2], FREE), usual.must[group])
            units = fleet.assets.some(rows, fleet.planner.cells)._replace(group=each)
            until = top, guide._replace(pool=guide.pool[rows], scale=guide.scale[rows])
            later = solve_units(fleet.planner, units, terms, on_belief=True, until=until).cost
            found[rows] = later - self._own(self.solution.offers.cost)[rows, job]
        return found

    @cached_property
    def status(self) -> np.ndarray:
        own, rule, today = self.demands, self.solution.rule, self.fleet.today
        group, chosen, committed = own.assets.group, self.chosen > 0, np.zeros(self.fleet.count, dtype=bool)
        committed[[each.asset for each in own.commitments]] = True
        caps = rule.problem.terms(rule.room + np.vstack([rule.problem.reserved, rule.room[-1]]))[self.index].cap
        most = np.where((own.year < rule.problem.years)[None], caps, -1.0).max(axis=1)[group, self.need]
        barred = own.barred[group, 0] & (self._own(self.unlimited.cost) < self._own(self.unlimited.cost)[:, :1])
        cases = {
            DONE: today.done > 0,
            COMMITTED: chosen & (own.forced[group, 0] != FREE),
            MANDATORY: chosen & (self.fleet.must >> self.chosen & 1 > 0),
            UNMET: (self.fleet.must > 0) & (own.forced[group, 0] == FREE),
            FUNDED: chosen,
            LATER: committed,
            TOO_DEAR: (self.need > 0) & (self._at(self.prices, self.need) > most) & (most > 0),
            UNFUNDED: self.need > 0,
            RULED_OUT: barred.any(axis=1),
        }
        return np.array([*cases, NO_NEED], dtype=object)[np.argmax([*cases.values(), np.ones_like(chosen)], axis=0)]

    def _blocking(self) -> np.ndarray:
        """The last limit that has no room left for the job, or -1."""
        solution, own, market = self.solution, self.demands, self.solution.market
        left = (solution.rule.room - taken_by(solution.today, solution.offers, market))[own.year[0, self.job]]
        use = np.where(market.counts_jobs, 1.0, (self._at(self.prices, self.job) * own.rise[0, self.job])[:, None])
        return np.where(own.covers[own.assets.group, self.job] & (use > left), np.arange(left.shape[1]), -1).max(axis=1)

    def reasons(self) -> np.ndarray:
        problem, ratios, blocking = self.solution.rule.problem, np.nan_to_num(self.returns.round(1)), self._blocking()
        ratios = np.where(ratios < 100, ratios, ratios.round(-1)) * np.isin(self.status, (FUNDED, UNFUNDED))

        def reason(at: int) -> str:
            work, earns = f"'{self.fleet.options[self.job[at]]}'", f"{about(ratios[at])} for each 1 spent"
            limit = problem.limit_name(blocking[at]) if blocking[at] >= 0 else None
            short = f"{limit} has no room left for it" if limit else "the money earns more on other work"
            return {
                FUNDED: f"{work} returns {earns}." if ratios[at] else f"{work} costs nothing.",
                COMMITTED: f"{work} is committed.",
                MANDATORY: f"{work} is mandatory in its condition.",
                UNMET: f"Work is mandatory in its condition, but {short if self.job[at] else 'it is ruled out'}.",
                UNFUNDED: f"{work} would return {earns}, but {short}.",
                TOO_DEAR: f"{work} would pay, but costs more than any year allows. Commit it, spread over years.",
                RULED_OUT: "The work that would pay is ruled out.",
                LATER: "It has work committed for a later time.",
                DONE: "It has just had work.",
                NO_NEED: "No work pays yet.",
            }[self.status[at]]

        codes = codes_of(self.status, self.job, ratios, blocking)
        return np.array([reason(at) for at in examples_of(codes)], dtype=object)[codes]

    @cached_property
    def first_jobs(self) -> np.ndarray:
        """By (asset, run): year * 64 + option."""
        today = np.where(self.chosen > 0, self.demands.year[0, self.chosen] * 64 + self.chosen, NEVER * 64)
        return np.minimum(self.solution.futures.tallies[self.index].first.T, today[:, None].astype(np.int32))

    def chances(self) -> np.ndarray:
        """The chance that each asset's next job falls in each year, and last the chance that it has none."""
        years, (count, runs) = self.solution.rule.problem.years, self.first_jobs.shape
        found = np.zeros((count, years + 1), dtype=np.float32)
        for run in self.first_jobs.T:
            found[np.arange(count), np.minimum(run // 64, years)] += 1
        return found / runs

    def frame(self, within: int) -> pd.DataFrame:
        fleet, chances, first_year = self.fleet, self.chances(), self.solution.rule.problem.first_year
        year, names = chances[:, :-1].argmax(axis=1), np.array([None, *fleet.options[1:]], dtype=object)
        chance = self._at(chances, year)
        in_year = np.where(self.first_jobs // 64 == year[:, None], self.first_jobs % 64, 0)
        work = np.argmax([(in_year == option).sum(axis=1) * (option > 0) for option in range(len(names))], axis=0)
        cost = self._at(self.prices, work) * fleet.section.inflation**year
        for job in self.starting:
            # Of work that is spread, the part that this year pays.
            work[job.asset], year[job.asset], chance[job.asset] = job.option, 0, 1.0
            cost[job.asset] = job.cost / len(job.years)
        states = [
            np.array(fleet.model.components[name].states, dtype=object)[
                (fleet.modes_today @ np.eye(codes.max() + 1)[codes]).argmax(axis=1)
            ]
            for name, codes in fleet.states.items()
        ]
        return pd.DataFrame(
            {
                "asset": fleet.today.names,
                "state": [", ".join(each) for each in zip(*states, strict=True)],
                "status": self.status,
                "work": names[work],
                "year": pd.Series(year + first_year, dtype="Int64").where(work > 0),
                "chance": chance.astype(float).round(3),
                "chance_soon": chances[:, :within].sum(axis=1).astype(float).round(3),
                "cost": np.where(work > 0, cost, np.nan),
                "need": names[self.need],
                "need_cost": np.where(self.need > 0, self._at(self.prices, self.need), np.nan),
                "return": self.returns,
                "delay_cost": self.delay_costs,
                "why": self.reasons(),
                "size_guessed": fleet.today.guessed,
            }
        )


def asset_table(placings: Sequence[Placing], within: int) -> pd.DataFrame:
    """This year's work, then the needs that wait, then the rest; each with the dearest delay first. The index gives
    each asset's place among all the fleets'."""
    frames = [placing.frame(within) for placing in placings]
    for placing, frame in zip(placings, frames, strict=True) if len(frames) > 1 else ():
        frame.insert(0, "study", placing.fleet.model.name)
    frame = pd.concat(frames, ignore_index=True)
    tier = 2 - 2 * frame["status"].isin(IN_PROGRAMME) - frame["status"].isin(WAITING)
    return frame.iloc[np.lexsort((frame["year"].fillna(NEVER), -frame["delay_cost"], tier))]
