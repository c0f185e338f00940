"""Each real asset's work and next inspection, from its own history.

A history need not have followed the policy, so it leads to no node. It gives a belief, and the policy's α-vectors give
the cost of going on from any belief. The best plan for it is then one backup: wait, visit, and join the policy.
Assets that wear or cost differently are put in a few groups, and the policy is improved for each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from maintlab.core.results import details_of
from maintlab.multistate.forecasting.next_steps import NOTHING_PLANNED
from maintlab.multistate.forecasting.today import RETIRED, last_reading, times_at
from maintlab.multistate.forecasting.worklist import Worklist
from maintlab.multistate.inference import beliefs as today
from maintlab.multistate.model.asset import CONSTANT, Model
from maintlab.multistate.model.covariates import log_ratios
from maintlab.multistate.policy.risk_based.result import RiskBased
from maintlab.multistate.policy.risk_based.solver.backup import Beliefs
from maintlab.multistate.policy.risk_based.solver.controller import Nodes
from maintlab.multistate.policy.risk_based.solver.effort import SECOND, Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Lookahead, Setting, improve, normalised
from maintlab.multistate.policy.risk_based.solver.limits import TOLLS, priced
from maintlab.multistate.policy.risk_based.story import waited, without_news
from maintlab.multistate.policy.risk_based.task import Task
from maintlab.search import parallel_map

# Assets are alike if the logarithms of their hazards and costs have this standard deviation, or less.
_ALIKE, _MOST_GROUPS = 0.2, 6
_GROUP_WORK, _VALUES_PER_BATCH = 3 * SECOND, 300_000
_MOST_JOBS = 4


class Orders(NamedTuple):
    """The next inspections and the steps until them; and any work that comes first, and the steps until that."""

    inspect: tuple[str, ...] = ()
    wait: float = math.inf
    work: tuple[str, ...] = ()
    work_wait: float = math.inf

    def later(self, steps: int) -> "Orders":
        return self._replace(wait=self.wait + steps, work_wait=self.work_wait + steps)


def groups_of(model: Model, beliefs: today.Beliefs) -> np.ndarray:
    """The group of each asset. The most varied group is halved along its main axis, until all are alike."""
    count, attributes = len(beliefs.now), {CONSTANT: np.ones(len(beliefs.now)), **beliefs.attributes}
    columns = [np.zeros(count), *log_ratios(model, beliefs.attributes, beliefs.age).values()]
    costs = (
        sum(multiple * attributes[name] for name, multiple in terms.items()) for terms in model.cost_terms.values()
    )
    columns += [np.log(np.maximum(np.abs(cost), 1e-9)) for cost in costs]
    features, groups = np.column_stack(np.broadcast_arrays(*columns)), np.zeros(count, dtype=np.int64)
    for new in range(1, _MOST_GROUPS):
        scatter = [np.sum(groups == group) * features[groups == group].var(axis=0).max() for group in range(new)]
        if sum(scatter) <= _ALIKE**2 * count:
            break
        rows = np.flatnonzero(groups == np.argmax(scatter))
        centred = features[rows] - features[rows].mean(axis=0)
        groups[rows[centred @ np.linalg.svd(centred, full_matrices=False)[2][0] > 0]] = new
    return groups


@dataclass(frozen=True, eq=False)
class _Planner:
    setting: Setting
    ahead: Lookahead

    def _stepped(self, beliefs: Beliefs, work: int) -> tuple[np.ndarray, np.ndarray]:
        """The cost of this step with no more inspection, and the masses after it."""
        arrays, costs = self.setting.arrays, self.setting.costs
        paid, after = np.zeros(len(beliefs.clocks)), np.zeros_like(beliefs.shares)
        each = np.einsum("t,tbc->bc", costs.weights[0], costs.terms)
        for findings in arrays.findings(beliefs.clocks, 0).T:
            shares, branches = beliefs.shares * (findings >= 0)[:, None], np.maximum(findings, 0) * arrays.works + work
            paid += np.einsum("nc,nc->n", shares, each[branches])
            after += self.setting.process.moved(shares, branches)
        return paid, after

    def orders(self, beliefs: Beliefs, following: np.ndarray, is_seen: np.ndarray) -> Iterator[Orders]:
        """An asset that `is_seen` has had this step's visit, so only work is open; its next clock is `following`."""
        arrays, ahead, rows = self.setting.arrays, self.ahead.branched(), np.arange(len(is_seen))
        paid, after = self._stepped(beliefs, 0)
        shares, clocks = np.where(is_seen[:, None], after, beliefs.shares), np.where(is_seen, following, beliefs.clocks)
        heads, works = ahead.add(normalised(shares, clocks)), np.zeros_like(rows)
        least = paid + arrays.discount[0] * np.einsum("nc,nc->n", after, ahead.values[heads])
        for work in range(1, arrays.works):
            paid, after = self._stepped(beliefs, work)
            # Work leaves much the same belief whatever came before, so a few plans serve all.
            ahead.add(normalised(after, following).at(rows[:: math.ceil(len(rows) / 8)]))
            allowed = ahead.nodes.clocks[ahead.heads] == following[:, None]
            total = paid + arrays.discount[0] * np.where(allowed, after @ ahead.values[ahead.heads].T, np.inf).min(
                axis=1
            )
            if len(better := np.flatnonzero(is_seen & (total < least))):
                least[better], works[better], shares[better] = total[better], work, after[better]
                heads[better] = ahead.add(normalised(after, following).at(better))
        for head, belief, work, is_next in zip(heads, shares, works.tolist(), is_seen, strict=True):
            orders = self._read(ahead.nodes, head, belief).later(int(is_next))
            yield orders._replace(work=self.setting.process.work_sets[work], work_wait=0) if work else orders

    def _read(self, nodes: Nodes, node: int, belief: np.ndarray) -> Orders:
        """Follow a plan to its first inspection, through any visits that are only for work."""
        process, arrays, orders, steps = self.setting.process, self.setting.arrays, Orders(), 0
        for _ in range(_MOST_JOBS):
            wait, node, belief = waited(process, arrays, nodes, node, belief)
            if wait is None:
                break
            if nodes.inspections[node]:
                return orders._replace(inspect=process.inspection_sets[nodes.inspections[node]], wait=steps + wait)
            work, node, belief = without_news(process, arrays, nodes, node, belief)
            orders = orders if orders.work else Orders(work=process.work_sets[work], work_wait=steps + wait)
            steps += wait + 1
        return orders


def _planner(result: RiskBased, task: Task, seed: int, *, is_typical: bool) -> _Planner:
    details, effort, random = details_of(result), Effort(_GROUP_WORK), np.random.default_rng(seed)
    main, prices = details.task.criterion, details.found.prices
    prices = np.bincount(main.limit_of, prices, len(main.limits)) if main.steps else prices
    setting = priced(task.setting, task.criterion, prices)
    trial = task.begun(result.table_policy if main.steps else result.policy, effort, most_nodes=math.inf)
    for toll in () if is_typical and not main.steps else TOLLS[:2]:
        has_gained = True
        while has_gained and not effort.is_over:
            trial, has_gained = improve(setting, trial, toll, random, effort)
    return _Planner(setting, Lookahead(setting, trial, Effort()))


def _clocks(task: Task, beliefs: today.Beliefs, later: int) -> np.ndarray:
    """Each asset's clock, now or a step later. An inspection that the records do not hold is taken to be due."""
    process, histories, steps = task.process, beliefs.histories, beliefs.now + later
    period = max(len(process.kinds) - process.lead, 1)
    clocks = np.where(steps <= len(process.kinds), steps - 1, process.lead + (steps - 1 - process.lead) % period)
    for name, gap in task.section.longest_gap.items():
        visits = (
            last_reading(histories, histories.readings[name]) if name in histories.readings else np.full(len(steps), -1)
        )
        clocks = clocks * gap + np.clip(steps - 1 - np.where(visits < 0, -gap, histories.step[visits]), 0, gap - 1)
    return clocks


def _group_orders(result: RiskBased, beliefs: today.Beliefs, seed: int, *, is_typical: bool) -> list[Orders]:
    task, joint, histories = details_of(result).task, beliefs.joint(), beliefs.histories
    means = {name: float(values.mean()) for name, values in beliefs.attributes.items()}
    model = task.model if is_typical else task.model.for_asset(means, float(beliefs.age.mean()))
    task = replace(task, model=model, timed=False, seeds=joint.cells)
    planner, process = _planner(result, task, seed, is_typical=is_typical), task.process
    latest = last_reading(histories, np.where(histories.is_read, 0, -1))
    is_seen = (latest >= 0) & (histories.step[latest] == beliefs.now)
    clocks, following, shares = _clocks(task, beliefs, 0), _clocks(task, beliefs, 1), joint.shares @ process.seeded
    # A large fleet has far fewer distinct histories than assets.
    probe = np.random.default_rng(0).random(process.cells)
    keys = np.column_stack([np.round(shares @ probe, 12), clocks, following, is_seen])
    _, distinct, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)

    def planned(rows: np.ndarray) -> list[Orders]:
        return list(planner.orders(normalised(shares[rows].toarray(), clocks[rows]), following[rows], is_seen[rows]))

    batches = np.array_split(distinct, math.ceil(len(distinct) / np.clip(_VALUES_PER_BATCH // process.cells, 8, 200)))
    found = [each for batch in parallel_map(planned, batches, label="Next visits", local=True) for each in batch]
    return [found[index] for index in inverse.ravel()]


def orders_for(result: RiskBased, beliefs: today.Beliefs, seed: int) -> tuple[list[Orders], int]:
    """Those of each asset, and the number of groups."""
    model = details_of(result).task.model
    groups, found = groups_of(model, beliefs), dict[int, Orders]()
    for group in np.unique(groups):
        own = _group_orders(
            result, beliefs.select(groups == group), seed, is_typical=not (groups.any() or model.differs)
        )
        found |= zip(np.flatnonzero(groups == group).tolist(), own, strict=True)
    return [found[index] for index in range(len(groups))], len(np.unique(groups))


def with_orders(worklist: Worklist, result: RiskBased, seed: int) -> Worklist:
    """The worklist with the next steps that the risk-based policy asks for, and each asset's next inspection."""
    stand, section = details_of(worklist).today, details_of(result).task.section
    work, again = stand.histories.work, section.inspections
    # Work recorded at this very step shows at the next one, where the plan therefore begins.
    is_done = np.isin(np.arange(len(stand.now)), work[work[:, 1] >= stand.now[work[:, 0]], 0])
    orders, groups = orders_for(result, today.beliefs_of(stand.model, stand.histories, stand.now + is_done), seed)
    orders = [each.later(int(steps)) for each, steps in zip(orders, is_done, strict=True)]
    # A reading that was set aside as a slip may yet be true, so that asset is looked at again.
    for asset in np.flatnonzero(stand.screened.lost[stand.recorded.last_visit] > 0):
        orders[asset] = Orders(again, 0) if again and orders[asset].work_wait > 0 else orders[asset]

    def dates(waits: Sequence[float]) -> pd.Series:
        is_planned = np.isfinite(waits)
        written = stand.recorded.written(times_at(stand.recorded, stand.now + np.where(is_planned, waits, 0)))
        return pd.Series(written).convert_dtypes().where(is_planned)

    columns = {
        "next_step": [", ".join(each.work or each.inspect) or NOTHING_PLANNED for each in orders],
        "next_date": dates([min(each.work_wait, each.wait) for each in orders]),
        "overdue": False,
        "next_inspection": [", ".join(each.inspect) for each in orders],
        "next_inspection_date": dates([each.wait for each in orders]),
    }
    new = pd.DataFrame(columns).set_axis(pd.Index(stand.recorded.assets))
    staying = {*stand.model.actions} - {*section.actions}

    def changed(frame: pd.DataFrame) -> pd.DataFrame:
        own = new.loc[frame["asset"]].set_axis(frame.index)
        # Work that a rule of the study's own calls for now comes first, and the next inspection waits for it.
        is_kept = frame["next_step"].isin(staying) & (frame["next_date"] <= frame["as_of"]) | (
            frame["status"] == RETIRED
        )
        merged = frame.assign(**{name: own[name].mask(is_kept, frame.get(name)) for name in own})
        place = list(frame).index("overdue") + 1
        return merged[[*frame.columns[:place], "next_inspection", "next_inspection_date", *frame.columns[place:]]]

    said = [f"Assets differ in wear or cost, so their next steps come from the policy as improved for {groups} groups."]
    notices = (*worklist.notices, *(said if groups > 1 else ()))
    return replace(worklist, assets=changed(worklist.assets), apart=changed(worklist.apart), notices=notices)
