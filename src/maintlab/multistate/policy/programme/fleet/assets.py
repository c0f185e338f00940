"""A study's assets, ready for the kernels.

The *world* follows every age, and is what futures are drawn from. The *planner* may use wider bands of age, so that
each asset's problem stays small. Like assets can also be *pooled*: an asset's costs are nearly its pool's, times the
ratio of their sizes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.ageing import band_of
from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model import covariates
from maintlab.multistate.model.asset import Model
from maintlab.multistate.policy.programme.fleet.choices import Choices, Table, readings_that_matter
from maintlab.multistate.policy.programme.fleet.clusters import cluster, codes_of, examples_of, means_of
from maintlab.multistate.policy.programme.fleet.moves import Bands, Moves, Ratios, ages_followed
from maintlab.multistate.policy.programme.fleet.today import Today
from maintlab.multistate.study.programme import ProgrammeSection

# Cells of the world, and its chances over all kinds of wear.
MAX_CELLS, MAX_CHANCES, MAX_WEARS = 200_000, 1.5e7, 4_096
# The planner's cells: as many as make this many values for the whole fleet, within these ends.
PLANNER_VALUES, PLANNER_CELLS = 1e7, (64, 400)


class Ageing(NamedTuple):
    """`wear[profile, band[age]]` is the kind of wear of an asset of that age; the last age stands for all greater ones.

    Values are kept by *branch*: 0 for an asset that has not been renewed, and 1 + age // `stride` for one that has.
    """

    band: np.ndarray
    wear: np.ndarray
    branches: int
    stride: int


class Units(NamedTuple):
    """Assets, or pools of so many `members`. `amounts` holds the cost columns, and `size` a typical job's cost. `group`
    says which demands apply. The belief at step 1 has the entries from `first[unit]` of `cell` and `mass`."""

    amounts: np.ndarray
    size: np.ndarray
    members: np.ndarray
    group: np.ndarray
    profile: np.ndarray
    age: np.ndarray
    first_kind: np.ndarray
    first: np.ndarray
    cell: np.ndarray
    mass: np.ndarray

    def believing(self, belief: Any) -> "Units":
        return self._replace(
            first=belief.indptr.astype(np.int64), cell=belief.indices.astype(np.int32), mass=belief.data
        )

    def some(self, rows: np.ndarray, cells: int) -> "Units":
        own = {name: column[rows] for name, column in self._asdict().items() if name not in ("first", "cell", "mass")}
        return self._replace(**own).believing(self.belief(cells)[rows])

    def belief(self, cells: int) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.mass, self.cell, self.first), (len(self.size), cells))


class Process(NamedTuple):
    table: Table
    moves: Moves
    ageing: Ageing

    @property
    def cells(self) -> int:
        return len(self.moves.mode)

    @property
    def values(self) -> int:
        """How many values one unit's problem has."""
        return self.cells * self.ageing.branches * len(self.table.discount)


@dataclass(frozen=True, eq=False)
class Fleet:
    """`assets` believe in the planner's cells, and `start` in the world's; `block` maps the latter to the former.

    `states` gives each component's state by mode, and `dearest` the column of the most that each option can cost.
    `must` holds the options that would meet each asset's mandates today. `features` place like assets close together.
    """

    model: Model
    section: ProgrammeSection
    today: Today
    world: Process
    planner: Process
    block: np.ndarray
    assets: Units
    start: Any
    states: dict[str, np.ndarray]
    dearest: np.ndarray
    must: np.ndarray
    features: np.ndarray
    exact: bool

    @property
    def count(self) -> int:
        return len(self.today.names)

    @property
    def options(self) -> tuple[str, ...]:
        return ("", *self.model.actions)

    @property
    def yearly_discount(self) -> float:
        return float((self.model.discount or 1.0) ** (self.model.clock.steps_per_year or 1))

    @cached_property
    def weights(self) -> np.ndarray:
        """Each asset's share of the fleet."""
        weights = self.today.attributes[self.section.weight] if self.section.weight else np.ones(self.count)
        return weights / weights.sum() if weights.any() else np.full(self.count, 1 / self.count)

    @cached_property
    def severity(self) -> np.ndarray:
        """For each mode, from 0 for the best state to 1 for the worst, of the component that is worst."""
        parts = self.model.components
        return np.max([codes / max(len(parts[name].states) - 1, 1) for name, codes in self.states.items()], axis=0)

    @cached_property
    def modes_today(self) -> Any:
        """The chance of each mode, by asset."""
        return self.start @ _mapping(self.world.moves.mode, len(self.severity))

    @cached_property
    def is_seen(self) -> bool:
        """Whether today's cells are known, and every step's readings show the states."""
        table = self.planner.table
        for first in table.first[np.unique(table.kinds[1:])]:
            reports = np.add.reduceat(table.reports[first[0] : first[-1]], first[:-1] - first[0])
            states = codes_of(*self.states.values())
            if ((_mapping(states, states.max() + 1).T @ reports > 0).sum(axis=0) > 1).any():
                return False
        return bool(self.start.data.min() > 1 - 1e-9)

    def times(self, steps: int | None = None) -> np.ndarray:
        """The time of each step in years from today."""
        return np.round(np.arange(steps or self.model.horizon) / (self.model.clock.steps_per_year or 1), 9)

    def pooled(self, assets: Units, pool: np.ndarray) -> Units:
        """One unit for each pool: its mean asset, which wears as the member nearest to the centre does."""
        count = np.bincount(pool).astype(float)
        size = np.bincount(pool, assets.size) / count
        gaps = self.features - means_of(self.features, pool, assets.size)[pool]
        order = np.argsort((gaps**2).sum(axis=1), kind="stable")
        centre = order[examples_of(pool[order])]
        shares = _mapping(pool, len(count), assets.size / (size * count)[pool]).T
        return assets._replace(
            amounts=means_of(assets.amounts, pool, assets.members),
            size=size,
            members=count,
            **{name: getattr(assets, name)[centre] for name in ("group", "profile", "age", "first_kind")},
        ).believing((shares @ assets.belief(self.planner.cells)).tocsr())


def _mapping(targets: np.ndarray, size: int, weights: np.ndarray | None = None) -> Any:
    from scipy.sparse import csr_array

    data = np.ones(len(targets)) if weights is None else weights
    return csr_array((data, targets, np.arange(len(targets) + 1)), (len(targets), size))


def fleet_of(model: Model, section: ProgrammeSection, today: Today) -> Fleet:
    count = len(today.names)
    seeds = {seed: at for at, seed in enumerate(dict.fromkeys((cell.contexts, cell.stages) for cell in today.cells))}
    first_readings, reading_of = _first_readings(model, section, today)
    graph = Choices(model, section.mandatory, list(seeds), first_readings)
    table, placed = graph.table(), _placed(graph, today, [seeds[cell.contexts, cell.stages] for cell in today.cells])
    profile, by_band = _profiles(model, today)
    counts = ages_followed(graph, _oldest(graph, placed), by_band)
    fine = Bands.within(graph, counts, MAX_CELLS)
    limits.check_size(fine.size, 5 * MAX_CELLS, "combinations of states and ages", model.file)
    coarse = Bands.within(graph, counts, np.clip(PLANNER_VALUES / count / model.horizon, *PLANNER_CELLS))
    ageing, ratios = _wears(model, profile, by_band, int(np.clip(MAX_CHANCES / fine.most_edges(), 1, MAX_WEARS)))
    world = Process(table, fine.moves(ratios, int(ageing.wear.max()) + 1), ageing)
    moves = world.moves if coarse.size == fine.size else coarse.moves(ratios, len(world.moves.chance))
    planner = Process(table, moves, _strided(ageing, count * coarse.size * model.horizon))
    start, block = (today.belief @ _into_cells(fine, placed, len(today.cells))).tocsr(), fine.cells_in(coarse)

    amounts, dearest = graph.amounts(today.attributes, count), np.array(graph.dearest)
    if (amounts[:, np.unique(table.spend)] < 0).any():
        place = next(iter(model.actions.values())).cost.place
        raise place.error("an action costs less than 0 for some assets", "A budget needs costs of 0 or more")
    size = amounts[:, dearest[1:]].mean(axis=1)
    size = np.maximum(size, 1e-6 * size.mean()) if size.any() else np.ones(count)
    age = np.clip(np.round(today.age), 0, len(ageing.band) - 1).astype(np.int64)
    first_kind, none = graph.first_kind + reading_of, np.zeros(count, dtype=np.int64)
    assets = Units(amounts, size, np.ones(count), none, profile, age, first_kind, none, none, none)
    situations = [graph.situation(mode) for mode in range(len(graph.modes))]
    states = {n: np.array([part.states.index(s[n]) for s in situations]) for n, part in model.components.items()}
    must = _mandatory_today(table, first_kind, start @ _mapping(world.moves.mode, len(situations)))
    return Fleet(
        model, section, today, world, planner, block,
        assets.believing((start @ _mapping(block, coarse.size)).tocsr()), start, states, dearest, must,
        _features(assets, ageing, ratios, model.horizon), fine.exact,
    )  # fmt: skip


def _first_readings(model: Model, section: ProgrammeSection, today: Today) -> tuple[list[Pairs], np.ndarray]:
    read = {n: today.readings[n] for n in readings_that_matter(model, section.mandatory) if n in today.readings}
    codes = codes_of(np.zeros(len(today.names)), *read.values())
    rows = examples_of(codes)
    return [tuple((n, model.labels[n][own[row]]) for n, own in read.items() if own[row] >= 0) for row in rows], codes


class _Placed(NamedTuple):
    """A share of one of the belief's cells: in this mode, with these ages."""

    cell: int
    share: float
    mode: int
    ages: tuple[int, ...]


def _placed(graph: Choices, today: Today, seeds: Sequence[int]) -> list[_Placed]:
    found = []
    for index, (cell, seed) in enumerate(zip(today.cells, seeds, strict=True)):
        ages = {
            s.component: round(age / band_of(graph.model, s)) for s, age in zip(cell.stages, cell.ages, strict=True)
        }
        ordered = tuple(ages.get(name, 0) for name in graph.model.components)
        found += [_Placed(index, share, mode, ordered) for mode, share in graph.seeded[seed].items()]
    return found


def _oldest(graph: Choices, placed: Sequence[_Placed]) -> list[int]:
    oldest = [0] * len(graph.stages)
    for each in placed:
        for stage, age in zip(graph.modes[each.mode].stages, each.ages, strict=True):
            oldest[stage] = max(oldest[stage], age)
    return oldest


def _into_cells(bands: Bands, placed: Sequence[_Placed], size: int) -> Any:
    from scipy.sparse import csr_array

    rows, shares, modes, ages = (np.array(column) for column in zip(*placed, strict=True))
    columns = np.zeros(len(rows), dtype=np.int64)
    for mode in np.unique(modes):
        columns[modes == mode] = bands.cells_at(mode, list(ages[modes == mode].T))
    return csr_array((shares, (rows, columns)), (size, bands.size))


def _profiles(model: Model, today: Today) -> tuple[np.ndarray, Ratios]:
    """Assets whose attributes give like hazard ratios share a profile. Gives the ratios by (profile, band of age)."""
    count, edges = len(today.names), covariates.band_edges(model)
    own = covariates.log_ratios(model, today.attributes, np.zeros(count))
    typical = {name: np.full(len(edges), attribute.typical) for name, attribute in model.attributes.items()}
    by_age = covariates.log_ratios(model, typical, edges)
    points = np.clip(np.column_stack([np.zeros(count), *own.values()]), -30, 30)
    profile = cluster(np.unique(points[:, 1:], axis=1) if model.differs else points[:, :1], np.ones(count), MAX_WEARS)
    means = means_of(points, profile, np.ones(count))[:, 1:]
    return profile, {key: mean[:, None] + by_age[key] - by_age[key][0] for key, mean in zip(own, means.T, strict=True)}


def _wears(model: Model, profile: np.ndarray, by_band: Ratios, most: int) -> tuple[Ageing, Ratios]:
    edges = covariates.band_edges(model)
    weights = np.repeat(np.bincount(profile), len(edges)).astype(float)
    points = np.column_stack([np.zeros(len(weights)), *(ratios.ravel() for ratios in by_band.values())])
    wear = cluster(points, weights, most)
    band = np.searchsorted(edges, np.arange(edges[-1] + 1), side="right") - 1
    branches = 1 + min(len(band), model.horizon) if model.age.restart_on and len(edges) > 1 else 1
    ratios = dict(zip(by_band, means_of(points, wear, weights).T[1:], strict=True))
    return Ageing(band, wear.reshape(-1, len(edges)), branches, 1), ratios


def _strided(ageing: Ageing, values: float) -> Ageing:
    """Fewer branches, if each of them takes this many values."""
    wanted = max(int(PLANNER_VALUES / values), 3)
    stride = max(math.ceil((ageing.branches - 1) / wanted), 1)
    return ageing._replace(branches=1 + math.ceil((ageing.branches - 1) / stride), stride=stride)


def _mandatory_today(table: Table, first_kind: np.ndarray, modes: Any) -> np.ndarray:
    """A mandate on a state that is not known for sure applies where it more likely holds than not."""
    masks, must = np.unique(np.append(0, table.must)), np.zeros(len(first_kind), dtype=np.int64)
    for kind in np.unique(first_kind) if len(masks) > 1 else ():
        rows = slice(table.first[kind, 0], table.first[kind, -1])
        each = table.chance[rows, None] * (table.must[rows, None] == masks)
        chances = modes[first_kind == kind] @ np.add.reduceat(each, table.first[kind, :-1] - rows.start)
        must[first_kind == kind] = np.where(chances[:, 0] < 0.5, masks[1:][chances[:, 1:].argmax(axis=1)], 0)
    return must


def _features(assets: Units, ageing: Ageing, ratios: Ratios, horizon: int) -> np.ndarray:
    shares = np.abs(assets.amounts) / assets.size[:, None]
    shares = shares[:, shares.any(axis=0)]
    columns = [np.log(0.1 + shares / shares.mean(axis=0)) / math.sqrt(max(shares.shape[1], 4) / 4)]
    for ahead in (0, horizon // 4) if len(ageing.wear.flat) > 1 else ():
        wear = ageing.wear[assets.profile, ageing.band[np.minimum(assets.age + ahead, len(ageing.band) - 1)]]
        columns.append(np.unique(np.column_stack(list(ratios.values())), axis=1)[wear])
    return np.column_stack([*columns, 0.05 * np.log(assets.size)])
