"""One moment's work: at most one option for each asset, with the greatest gain that fits every limit.

This is a multiple-choice knapsack problem. Each step up from one option to a dearer one is ranked by its added gain
over its added price, and taken if it fits. Mandatory work goes first. A large job can lose its place to many small
ones, so the best few that were passed over are then each tried at the head of the queue. For today's work, HiGHS
improves on that among the assets whose choice is close.
"""

from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel, loop_part

BY_RETURN, WORST_FIRST, WORST_FIRST_THRIFTY = range(3)
_MANDATORY, _TRIES, _CLOSE = 1e40, 4, 120
# One of the first few jobs that do not fit is tried again, if it takes at least this share of a limit.
_MISSES, _LARGE = 8, 0.02


class Offers(NamedTuple):
    """By (asset, run, option): the `cost` from now on, and the most that the work can `take`, which is inf if it is not
    open. By (asset, run): whether an option `must` be taken, and the expected `severity` of the condition."""

    cost: np.ndarray
    take: np.ndarray
    must: np.ndarray
    severity: np.ndarray


class Market(NamedTuple):
    """`group` is by asset, and `covers` by (group, option, limit). By (group, option): the `year` of payment, the
    `rise` in prices by then, and whether this is the `last` chance to use that year's limits. If it is not, work must
    earn the `prices`, which are by (year, limit)."""

    group: np.ndarray
    covers: np.ndarray
    year: np.ndarray
    rise: np.ndarray
    last: np.ndarray
    counts_jobs: np.ndarray
    prices: np.ndarray


def select(offers: Offers, market: Market, left: np.ndarray, ranking: int = BY_RETURN) -> np.ndarray:
    """The option of each asset in each run. What it takes is taken off `left`, which is by (run, year, limit)."""
    assets, runs, options = offers.cost.shape
    keys = np.full((runs, assets * (options - 1)), np.inf)
    steps, counts = np.empty(keys.shape, dtype=np.int64), np.zeros(runs, dtype=np.int64)
    gains, choice = np.empty((runs, assets, options)), np.zeros((runs, assets), dtype=np.int8)
    _rank(offers, market, ranking, np.empty(options), gains, keys, steps, counts)
    queue = np.take_along_axis(steps, np.argsort(keys[:, : counts.max()], axis=1), axis=1)
    scratch = (
        np.zeros((1, assets), dtype=np.int8),
        np.empty((2, *left.shape[1:])),
        np.empty((2, _TRIES), dtype=np.int64),
    )
    _fill_runs(offers, market, gains, queue, counts, _TRIES * (ranking == BY_RETURN), scratch, left, choice)
    return np.ascontiguousarray(choice.T)


@loop_part
def _use(offers: Offers, market: Market, asset: int, run: int, option: int, limit: int) -> float:
    group = market.group[asset]
    if not market.covers[group, option, limit]:
        return 0.0
    return 1.0 if market.counts_jobs[limit] else offers.take[asset, run, option] * market.rise[group, option]


@loop_part
def _appraise(offers: Offers, market: Market, asset: int, run: int, price: np.ndarray, gains: np.ndarray) -> None:
    group = market.group[asset]
    price[0], gains[run, asset, 0] = 0.0, 0.0
    for option in range(1, len(price)):
        price[option], gains[run, asset, option] = 1e-200, -np.inf
        if offers.take[asset, run, option] < np.inf:
            for limit in range(len(market.counts_jobs)):
                price[option] += market.prices[market.year[group, option], limit] * _use(
                    offers, market, asset, run, option, limit
                )
            gain = offers.cost[asset, run, 0] - offers.cost[asset, run, option]
            gains[run, asset, option] = gain if market.last[group, option] else gain - price[option]


@loop_part
def _return_on(gains: np.ndarray, run: int, asset: int, price: np.ndarray, base: int, option: int) -> float:
    """The least added gain over added price, against each cheaper option; 0 if one of those gains as much."""
    ratio = np.inf
    for other in range(len(price)):
        if (other > 0 or base == 0) and (
            price[other] < price[option] or (price[other] == price[option] and other < option)
        ):
            added = gains[run, asset, option] - gains[run, asset, other]
            ratio = min(ratio, added / max(price[option] - price[other], 1e-200))
    return max(ratio, 0.0)


@loop_kernel()
def _rank(
    offers: Offers, market: Market, ranking: int, price: np.ndarray, gains: np.ndarray, keys: np.ndarray,
    steps: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    """List each run's steps up, as asset * options + option, with keys that sort the best first."""
    for asset in range(offers.cost.shape[0]):
        for run in range(len(counts)):
            _appraise(offers, market, asset, run, price, gains)
            base, thrifty = 0, 0
            for option in range(1, len(price)):
                is_open = gains[run, asset, option] > -np.inf
                if offers.must[asset, run] and is_open and (base == 0 or price[option] < price[base]):
                    base = option
                if is_open and (
                    thrifty == 0
                    or gains[run, asset, option] * price[thrifty] > gains[run, asset, thrifty] * price[option]
                ):
                    thrifty = option
            for option in range(1, len(price)):
                if option == base:
                    key = _MANDATORY * (1e3 + np.arcsinh(gains[run, asset, base] / price[base]))
                elif gains[run, asset, option] > gains[run, asset, base] and (
                    ranking != WORST_FIRST_THRIFTY or option == thrifty
                ):
                    key = min(_return_on(gains, run, asset, price, base, option), _MANDATORY)
                    if ranking != BY_RETURN:
                        key = 1e3 * np.round(50 * offers.severity[asset, run]) + np.log1p(key)
                else:
                    continue
                keys[run, counts[run]], steps[run, counts[run]] = -key, asset * len(price) + option
                counts[run] += 1


@loop_part
def _switch(offers: Offers, market: Market, asset: int, run: int, old: int, new: int, left: np.ndarray) -> bool:
    """If the new option fits in place of the old, take the difference off `left[0]`."""
    before, after = market.year[market.group[asset], old], market.year[market.group[asset], new]
    for limit in range(len(market.counts_jobs)):
        freed = _use(offers, market, asset, run, old, limit) if before == after else 0.0
        if _use(offers, market, asset, run, new, limit) > left[0, after, limit] + freed:
            return False
    for limit in range(len(market.counts_jobs)):
        left[0, before, limit] += _use(offers, market, asset, run, old, limit)
        left[0, after, limit] = max(left[0, after, limit] - _use(offers, market, asset, run, new, limit), 0.0)
    return True


@loop_part
def _is_large(offers: Offers, market: Market, asset: int, run: int, option: int, left: np.ndarray) -> bool:
    """Whether the job would take much of some limit, as `left[1]` holds them, and yet fit in them all."""
    year, most = market.year[market.group[asset], option], 0.0
    for limit in range(len(market.counts_jobs)):
        most = max(most, _use(offers, market, asset, run, option, limit) / (left[1, year, limit] + 1e-200))
    return _LARGE <= most <= 1


@loop_part
def _fill(
    offers: Offers, market: Market, gains: np.ndarray, queue: np.ndarray, run: int, count: int, pinned: int, tried: int,
    scratch: tuple,
) -> tuple[float, int]:  # fmt: skip
    """Go down the queue, with the steps `marks[0, :pinned]` next after the mandatory ones. Gives the gain, and the
    first step that did not fit, apart from those in `marks[1, :tried]`."""
    (choice, left, marks), options, total, passed = scratch, gains.shape[2], 0.0, -1
    at, waiting, misses = 0, pinned, 0
    while at < count:
        step = queue[run, at]
        if waiting and not (offers.must[step // options, run] and choice[0, step // options] == 0):
            step, waiting = marks[0, pinned - waiting], waiting - 1
        else:
            at += 1
        asset, option = step // options, step % options
        old = choice[0, asset]
        added, owed = gains[run, asset, option] - gains[run, asset, old], offers.must[asset, run] and old == 0
        if added <= 0 and not owed:
            continue
        if _switch(offers, market, asset, run, old, option, left):
            choice[0, asset], total = option, total + added
            continue
        misses += 1
        if passed < 0 and misses <= _MISSES and not owed and _is_large(offers, market, asset, run, option, left):
            passed = step
            for mark in range(tried):
                passed = -1 if marks[1, mark] == step else passed
    return total, passed


@loop_part
def _copy_limits(source: np.ndarray, row: int, target: np.ndarray, to: int) -> None:
    for year in range(source.shape[1]):
        for limit in range(source.shape[2]):
            target[to, year, limit] = source[row, year, limit]


@loop_kernel()
def _fill_runs(
    offers: Offers, market: Market, gains: np.ndarray, queue: np.ndarray, counts: np.ndarray, tries: int,
    scratch: tuple, left: np.ndarray, choice: np.ndarray,
) -> None:  # fmt: skip
    trial, room, marks = scratch
    for run in range(len(counts)):
        best, pinned, passed = -np.inf, 0, -1
        _copy_limits(left, run, room, 1)
        for attempt in range(tries + 1):
            if attempt:
                marks[0, pinned] = marks[1, attempt - 1] = passed
            _copy_limits(room, 1, room, 0)
            for asset in range(trial.shape[1]):
                trial[0, asset] = 0
            total, passed = _fill(
                offers, market, gains, queue, run, counts[run], pinned + (attempt > 0), attempt, scratch
            )
            if total > best:
                best, pinned = total, pinned + (attempt > 0)
                _copy_limits(room, 0, left, run)
                for asset in range(trial.shape[1]):
                    choice[run, asset] = trial[0, asset]
            if passed < 0:
                break


def uses_of(offers: Offers, market: Market) -> np.ndarray:
    """What each option of the first run takes, by (asset, option, limit); 0 where it is not open."""
    take = np.where(np.isfinite(offers.take[:, 0]), offers.take[:, 0], 0) * market.rise[market.group]
    return market.covers[market.group] * np.where(market.counts_jobs, 1.0, take[..., None])


def taken_by(choice: np.ndarray, offers: Offers, market: Market) -> np.ndarray:
    """What these options take, by (year, limit)."""
    total = np.zeros(market.prices.shape)
    np.add.at(total, market.year[market.group, choice], uses_of(offers, market)[np.arange(len(choice)), choice])
    return total


def select_today(offers: Offers, market: Market, room: np.ndarray) -> np.ndarray:
    """The option of each asset, for offers of one run."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    choice, rows = select(offers, market, room[None].copy())[:, 0].astype(np.int64), np.arange(len(market.group))
    uses, years, must = uses_of(offers, market), market.year[market.group], offers.must[:, 0]
    price = (uses * market.prices[years]).sum(axis=2)
    gains = offers.cost[:, 0, :1] - offers.cost[:, 0] - price * ~market.last[market.group]
    is_open = np.isfinite(offers.take[:, 0]) & ((gains > 0) | must[:, None])
    is_open[:, 0] = ~must | (choice == 0)
    # An unmet mandate is worth more than any other gain.
    gains = np.where(is_open, gains, -np.inf) - np.where(must, np.abs(gains).max(axis=1).sum(), 0)[:, None] * (
        np.arange(gains.shape[1]) == 0
    )
    added, dearer = gains - gains[rows, choice][:, None], price - price[rows, choice][:, None]
    if not (added > 0).any():
        return choice
    ratios = np.divide(added, dearer, out=np.zeros(added.shape), where=(added > 0) & (dearer > 0))
    margin = np.median(np.sort(ratios[ratios > 0])[-10:]) if ratios.any() else 0.0
    regret = np.where(np.arange(gains.shape[1]) == choice[:, None], np.inf, margin * dearer - added).min(axis=1)
    close = np.argsort(regret, kind="stable")[: min(_CLOSE, np.isfinite(regret).sum())]
    which, option = np.nonzero(is_open[close])
    asset, fixed = close[which], np.where(np.isin(rows, close), 0, choice)
    each = np.zeros((len(asset), *room.shape))
    each[np.arange(len(asset)), years[asset, option]] = uses[asset, option]
    spare = np.maximum(room - taken_by(fixed, offers, market), 0)
    binding = each.sum(axis=0) > spare
    unit = each.max(axis=0)[binding]
    constraints = [
        LinearConstraint(csr_array((np.ones(len(asset)), (which, np.arange(len(asset))))), 1, 1),
        LinearConstraint((each[:, binding] / unit).T, -np.inf, spare[binding] / unit),
    ]
    worth = added[asset, option] / np.abs(added[asset, option]).max()
    options = {"node_limit": 50, "mip_rel_gap": 0.1 if len(close) == _CLOSE else 1e-9, "presolve": False}
    found = milp(-worth, constraints=constraints, integrality=np.ones(len(asset)), bounds=Bounds(0, 1), options=options)
    if found.x is None:
        return choice
    fixed[asset[found.x > 0.5]] = option[found.x > 0.5]
    fits = (taken_by(fixed, offers, market) <= room).all()
    return fixed if fits and added[rows, fixed].sum() > 0 else choice
