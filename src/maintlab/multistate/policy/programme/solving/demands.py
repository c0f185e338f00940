"""What a programme must respect: yearly limits, committed work and work that is ruled out.

Limit 0 is the budget. Limits are in the money of each year, so work counts against them at its inflated price. Assets
on which the same demands bear form a *group*.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from maintlab.core.errors import suggest
from maintlab.core.rounding import money
from maintlab.core.wording import counted
from maintlab.multistate.policy.programme.fleet.assets import Fleet, Units
from maintlab.multistate.policy.programme.fleet.clusters import codes_of, examples_of
from maintlab.multistate.policy.programme.fleet.today import quoted
from maintlab.multistate.study.programme import Job, YearlyLimit

FREE = -1


class Terms(NamedTuple):
    """By (group, step, option): the most that the work may cost, which is below 0 if it is barred; and the price of
    each unit of its cost, and of the job. `forced` is by (group, step), and `must` gives step 1's mandates by group."""

    cap: np.ndarray
    money: np.ndarray
    jobs: np.ndarray
    forced: np.ndarray
    must: np.ndarray


class Commitment(NamedTuple):
    """It is paid in equal parts in `years`, counted from 0. `cost` is in today's money."""

    asset: int
    option: int
    years: range
    cost: float
    job: Job


@dataclass(frozen=True, eq=False)
class Demands:
    """One fleet's. `covers` is by (group, option, limit) and `barred` by (group, step, option). By (step, option),
    `year` is that in which the work is paid, and `rise` the inflation by then. `offset` corrects the discounted cost
    for payments that are spread or already made. `reserved` is what commitments take, by (year, limit)."""

    fleet: Fleet
    assets: Units
    covers: np.ndarray
    barred: np.ndarray
    forced: np.ndarray
    must: np.ndarray
    year: np.ndarray
    rise: np.ndarray
    commitments: Sequence[Commitment]
    reserved: np.ndarray
    offset: float

    def terms(self, room: np.ndarray, prices: np.ndarray, counts_jobs: np.ndarray) -> Terms:
        """`room` and `prices` are by (year, limit), with a last row for what is paid after the horizon."""
        covers, rise = self.covers[:, None], self.rise[..., None]
        most = np.where(counts_jobs, np.where(room[self.year] < 1, -1.0, np.inf), room[self.year] / rise)
        cap = np.where(self.barred, -1.0, np.where(covers, most, np.inf).min(axis=-1))
        each = prices[self.year] * np.where(counts_jobs, 1.0, rise)
        priced = (
            np.einsum("gal,tal->gta", self.covers, each * kind, order="C") for kind in (~counts_jobs, counts_jobs)
        )
        return Terms(np.ascontiguousarray(cap), next(priced), next(priced), self.forced, self.must)

    def use(self, spent: np.ndarray, jobs: np.ndarray, counts_jobs: np.ndarray) -> np.ndarray:
        """What is taken of each limit in each year, from amounts by (group, step, option)."""
        paid, counted = (np.einsum("gal,gta->tal", self.covers, each) for each in (spent * self.rise, jobs))
        total = np.zeros((len(self.reserved) + 1, len(counts_jobs)))
        np.add.at(total, self.year, np.where(counts_jobs, counted, paid))
        return total


@dataclass(frozen=True, eq=False)
class Problem:
    """Fleets that share a budget. `limits[0]` stands for it, and has no amounts of its own."""

    demands: Sequence[Demands]
    limits: Sequence[YearlyLimit]
    years: int

    @property
    def fleets(self) -> list[Fleet]:
        return [each.fleet for each in self.demands]

    @property
    def counts_jobs(self) -> np.ndarray:
        return np.array([limit.counts_jobs for limit in self.limits])

    @property
    def reserved(self) -> np.ndarray:
        return np.sum([each.reserved for each in self.demands], axis=0)

    @property
    def first_year(self) -> int:
        return max(fleet.today.year for fleet in self.fleets)

    @property
    def has_mandates(self) -> bool:
        return any(fleet.planner.table.must.any() for fleet in self.fleets)

    @property
    def worth(self) -> np.ndarray:
        """What one unit of each year's money is worth today."""
        yearly = max(fleet.yearly_discount / fleet.section.inflation for fleet in self.fleets)
        return yearly ** np.arange(self.years + 1)

    def amounts(self, budget: np.ndarray) -> np.ndarray:
        return np.column_stack([budget, *(by_year(limit.amounts, self.years) for limit in self.limits[1:])])

    def room(self, budget: np.ndarray) -> np.ndarray:
        """What commitments leave of each limit, by year. Nothing limits the year after the last."""
        return np.vstack([np.maximum(self.amounts(budget) - self.reserved, 0), np.full(len(self.limits), np.inf)])

    def terms(self, room: np.ndarray, prices: np.ndarray | None = None) -> list[Terms]:
        return [
            d.terms(room, np.zeros(room.shape) if prices is None else prices, self.counts_jobs) for d in self.demands
        ]

    def year_name(self, year: int) -> str:
        return str(self.first_year + year) if self.first_year > 1 else f"year {year + 1}"

    def limit_name(self, limit: int) -> str:
        kind = "cap on jobs" if self.limits[limit].counts_jobs else "pot"
        return f"the {kind} '{self.limits[limit].name}'" if limit else "the budget"

    def amount_in_words(self, limit: int, amount: float) -> str:
        if self.limits[limit].counts_jobs:
            return counted(round(amount), "job")
        return money(amount, self.fleets[0].model.currency, amount / 1000)

    def check_commitments(self, budget: np.ndarray) -> None:
        for year, limit in np.argwhere(self.reserved > self.amounts(budget) * (1 + 1e-12))[:1]:
            jobs = [
                each
                for own in self.demands
                for each in own.commitments
                if year in each.years and own.covers[own.assets.group[each.asset], each.option, limit]
            ]
            needed, given = (self.amount_in_words(limit, x[year, limit]) for x in (self.reserved, self.amounts(budget)))
            cause = (
                f"the work committed for {self.year_name(year)}, on {quoted([each.job.asset for each in jobs])}, "
                f"takes {needed}, and {self.limit_name(limit)} allows {given}"
            )
            raise jobs[0].job.place.error(cause, "Raise that limit, move a job to another `year`, or `spread` it")

    def without_mandates(self) -> "Problem":
        def lifted(own: Demands) -> Demands:
            table = own.fleet.planner.table._replace(must=0 * own.fleet.planner.table.must)
            planner, world = (process._replace(table=table) for process in (own.fleet.planner, own.fleet.world))
            return replace(own, fleet=replace(own.fleet, planner=planner, world=world), must=0 * own.must)

        return replace(self, demands=[lifted(own) for own in self.demands])

    def idle(self) -> "Problem":
        """The problem in which no work is done, whether or not it is committed or mandatory."""
        demands = [
            replace(own, forced=0 * own.forced, commitments=(), reserved=0 * own.reserved, offset=0.0)
            for own in self.without_mandates().demands
        ]
        return replace(self, demands=demands)


def by_year(amounts: Sequence[float], years: int) -> np.ndarray:
    return np.array(amounts, dtype=float)[np.minimum(np.arange(years), len(amounts) - 1)]


def problem_of(fleets: Sequence[Fleet]) -> Problem:
    """Limits that have the same name and amounts in several studies are one limit."""
    shared = {(x.name, x.counts_jobs, x.amounts): x for fleet in fleets for x in fleet.section.limits}
    years = max(int(fleet.times()[-1]) + 1 for fleet in fleets)
    problem = Problem((), (YearlyLimit("budget", ()), *shared.values()), years)
    return replace(problem, demands=[_demands(fleet, problem, max(f.today.year for f in fleets)) for fleet in fleets])


class _Names:
    def __init__(self, fleet: Fleet) -> None:
        self.today, self.index = fleet.today, {name: at for at, name in enumerate(fleet.today.names)}

    def find(self, name: str, demand: Job | YearlyLimit, *, needed: bool) -> int | None:
        """None for an asset that is left out of the programme, unless it is `needed`."""
        if name in self.index or (name in self.today.apart and not needed):
            return self.index.get(name)
        if name in self.today.apart:
            cause = f"'{name}' is left out of the programme, being {self.today.apart[name]}"
            raise demand.place.error(cause, "Add a record that shows it in service, or remove it here")
        raise demand.place.error(f"the records have no asset '{name}'", suggest(name, list(self.index)[:50_000]))


def _members(fleet: Fleet, limit: YearlyLimit, names: _Names) -> np.ndarray:
    inside = np.full(fleet.count, not limit.assets)
    inside[[at for name in limit.assets if (at := names.find(name, limit, needed=False)) is not None]] = True
    for name, (low, high) in limit.ranges.items():
        inside &= (low <= fleet.today.attributes[name]) & (fleet.today.attributes[name] <= high)
    for name, labels in limit.labels.items():
        if name not in fleet.today.contexts:
            cause = f"the records do not say which '{name}' each asset has"
            raise limit.place.error(cause, "Name its column under `records.contexts`")
        inside &= np.isin(fleet.today.contexts[name], [fleet.model.labels[name].index(label) for label in labels])
    return inside


def _year(job: Job, written: int, first: int, years: int) -> int:
    year = written - first if first > 1 and written > 1500 else written - 1
    if not 0 <= year <= years - job.spread:
        calendar = f", or from {first} to {first + years - job.spread}" if first > 1 else ""
        cause = f"year {written} is outside the programme" + (" for work so spread" if job.spread > 1 else "")
        raise job.place.error(cause, f"Give a year from 1 to {years - job.spread + 1}{calendar}")
    return year


@dataclass
class _Own:
    """The demands on one asset: (step, option) pairs that are forced, and (year or FREE, option) that are barred."""

    forced: dict[int, int]
    barred: dict[tuple[int, int], Job]

    def key(self) -> tuple[object, ...]:
        return tuple(sorted(self.forced.items())), tuple(sorted(self.barred))


def _own_demands(fleet: Fleet, names: _Names, first: int) -> tuple[dict[int, _Own], list[Commitment]]:
    own: dict[int, _Own] = defaultdict(lambda: _Own({}, {}))
    commitments, of_step = [], fleet.times().astype(int)
    for asset in np.flatnonzero(fleet.today.done).tolist():
        own[asset].forced[0] = int(fleet.today.done[asset])
    for job in fleet.section.ruled_out:
        years = [_year(job, year, first, of_step[-1] + 1) for year in job.years] or [FREE]
        if (at := names.find(job.asset, job, needed=False)) is not None:
            own[at].barred |= {(year, fleet.options.index(name)): job for year in years for name in job.actions}
    for job in fleet.section.committed:
        at, option = names.find(job.asset, job, needed=True) or 0, fleet.options.index(job.actions[0])
        paid = range(year := _year(job, job.years[0], first, of_step[-1] + 1), year + job.spread)
        if against := next(filter(None, (own[at].barred.get((each, option)) for each in (FREE, *paid))), None):
            cause = f"'{job.actions[0]}' is committed for '{job.asset}', and ruled out under {against.place.path}"
            raise job.place.error(cause, "Remove one of the two")
        low, high = np.searchsorted(of_step, [paid[0], paid[-1]])
        order = max(high - fleet.model.actions[job.actions[0]].delay, 0)
        if not own[at].forced.keys().isdisjoint(steps := range(min(low, order), high + 1)):
            cause = f"'{job.asset}' already has work at that time, committed or on record"
            raise job.place.error(cause, "An asset gets one action at a time: give another `year`")
        own[at].forced |= dict.fromkeys(steps, 0) | {order: option}
        commitments.append(Commitment(at, option, paid, _cost_of(fleet, at, option, today=order == 0), job))
    return own, commitments


def _cost_of(fleet: Fleet, asset: int, option: int, *, today: bool) -> float:
    """The most that the work can cost: in the states that the asset may be in today, or in any."""
    amounts, table = fleet.assets.amounts[asset], fleet.planner.table
    if not today:
        return float(amounts[fleet.dearest[option]])
    first = table.first[fleet.assets.first_kind[asset]]
    modes = fleet.modes_today[[asset]].indices
    return max(float(amounts[table.spend[first[mode] : first[mode + 1], option]].max()) for mode in modes)


def _demands(fleet: Fleet, problem: Problem, first: int) -> Demands:
    model, names, steps = fleet.model, _Names(fleet), np.arange(fleet.model.horizon)
    mine = {(x.name, x.counts_jobs, x.amounts): x for x in fleet.section.limits}
    limits = [problem.limits[0], *(mine.get((x.name, x.counts_jobs, x.amounts)) for x in problem.limits[1:])]
    members = [_members(fleet, limit, names) if limit else np.zeros(fleet.count, dtype=bool) for limit in limits]
    own, commitments = _own_demands(fleet, names, first)
    patterns, pattern = {_Own({}, {}).key(): 0}, np.zeros(fleet.count, dtype=np.int64)
    pattern[list(own)] = [patterns.setdefault(each.key(), len(patterns)) for each in own.values()]
    examples = examples_of(group := codes_of(pattern, fleet.must, *members))
    works = [[bool(name and x and name in (x.actions or [name])) for x in limits] for name in fleet.options]
    covers = np.array(works) & np.column_stack(members)[examples][:, None]

    paid_at = steps[:, None] + np.array([0, *(action.delay for action in model.actions.values())])
    year = fleet.times(paid_at.max() + 1).astype(int)[paid_at]
    barred, forced = np.zeros((len(examples), *year.shape), dtype=bool), np.full((len(examples), len(steps)), FREE)
    for index, each in ((index, own[asset]) for index, asset in enumerate(examples) if asset in own):
        forced[index, list(each.forced)] = list(each.forced.values())
        for when, option in each.barred:
            barred[index, :, option] |= (year[:, option] == when) | (when == FREE)
    reserved, rise = np.zeros((problem.years, len(limits))), fleet.section.inflation ** np.arange(problem.years)
    offset = -sum(
        _cost_of(fleet, at, fleet.today.done[at], today=True) for at in np.flatnonzero(fleet.today.done).tolist()
    )
    for job in commitments:
        parts = job.cost / len(job.years) * rise[job.years, None]
        reserved[job.years] += covers[group[job.asset], job.option] * np.where(problem.counts_jobs, 1.0, parts)
        worth = fleet.planner.table.discount[np.searchsorted(year[:, 0], job.years)]
        offset += job.cost * (worth.mean() - worth[-1])
    return Demands(
        fleet, fleet.assets._replace(group=group), covers, barred, forced, fleet.must[examples],
        np.where(paid_at < len(steps), year, problem.years), fleet.section.inflation**year, commitments, reserved,
        float(offset),
    )  # fmt: skip
