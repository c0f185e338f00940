"""A study as a partially observed decision process, over the cells of the exact engine.

A *look* is a kind of step together with the set of inspections chosen for it. Each of its *findings* is all that the
policy then sees. A *branch* is a finding together with a set of actions, its *work*. The matrix of a branch holds

    M[cell, next] = P(the finding, and then the next cell | the cell, the look, the work).

What the policy knows for certain is kept apart, in a *clock*: the place in the calendar, and the time since each
inspection that has a longest gap.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.engine import most_cells
from maintlab.multistate.exact.longrun import step_matrix
from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.graph import most_modes
from maintlab.multistate.exact.statespace.situations import Pairs, Step, read_during_step, read_on_arrival
from maintlab.multistate.exact.statespace.timetable import timetable
from maintlab.multistate.inference.ahead.cells import Cell, seeded
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar, series
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, all_of, any_of, has
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.study.sections import RiskBasedSection

# Cells; branches; branches times modes; and the rows of all their matrices.
MAX_CELLS, MAX_BRANCHES, MAX_SITUATIONS, MAX_ROWS = 60_000, 4_000, 60_000, 6_000_000
# Clocks times cells, which a controller needs to have just one node for each clock; and times branches too.
MAX_CLOCKED, MAX_CLOCKED_ROWS = 3_000_000, 40_000_000
# Stays are followed until all but exp(-25) of them, or 1e-11, have ended.
DEPTH = 25.0
_LONG_RUN_AGES = 1_000
# The label under which a finding shows that a rule which stays has ordered its action, or has not.
ORDERED, NOT_ORDERED = "ordered", "not ordered"
ALIVE = f"{m.HIDDEN}never down"


class Arrays(NamedTuple):
    """All that the kernels need. The matrix of branch b is rows b · cells onward of a CSR matrix."""

    first: np.ndarray
    source: np.ndarray  # the cell of each entry
    to: np.ndarray
    chance: np.ndarray
    seen: np.ndarray  # [finding, cell]: its probability
    first_finding: np.ndarray  # of each look
    works: int  # branch = finding · works + work; work 0 is none
    first_look: np.ndarray  # of each clock; its look for a set of inspections is that many further on
    following: np.ndarray  # [clock, set of inspections]: the next clock, or -1 if the set is not allowed; set 0 is none
    discount: np.ndarray  # of each clock
    returns: np.ndarray  # the cells to which a move leads from one that is no earlier

    @property
    def is_timed(self) -> bool:
        """Whether the clocks stop at a horizon."""
        return bool(self.discount[-1] == 0)

    def findings(self, clocks: np.ndarray, inspections: np.ndarray | int) -> np.ndarray:
        """A row for each of these looks, with its findings and then -1."""
        looks = self.first_look[clocks] + inspections
        findings = self.first_finding[looks][:, None] + np.arange(np.diff(self.first_finding).max())
        return np.where(findings < self.first_finding[looks + 1][:, None], findings, -1)


@dataclass(frozen=True, eq=False)
class Process:
    """`model` is lowered. `outputs` has a row for each (branch, cell) and a column for each of `names`, which are raw
    series. `kinds` gives the kind of each step, and after the last goes on from step `lead` + 1."""

    model: m.Model
    section: RiskBasedSection
    chain: Chain
    inspection_sets: Sequence[tuple[str, ...]]
    work_sets: Sequence[tuple[str, ...]]
    findings: Sequence[Pairs]
    first_finding: np.ndarray
    moves: Any
    outputs: Any
    names: Sequence[str]
    kinds: np.ndarray
    lead: int
    # Carries mass from the cells that were given as seeds to the process's own.
    seeded: Any = None

    @property
    def cells(self) -> int:
        return self.chain.size

    @cached_property
    def seen(self) -> np.ndarray:
        return self.moves.sum(axis=1).reshape(len(self.findings), len(self.work_sets), self.cells)[:, 0].copy()

    @cached_property
    def longest_wait(self) -> int:
        """The most steps that one plan may wait: about the life of the slowest component."""
        lives = dict.fromkeys(self.model.components, 0.0)
        for stage in self.chain.ages:
            if stage.stays and not stage.component.startswith(m.HIDDEN):
                ages = ageing.ages_needed(self.model, stage, 1_000, 1.0)
                lives[stage.component] += ages * ageing.band_of(self.model, stage)
        return int(np.clip(max(lives.values()), 12, 400))

    @cached_property
    def _branches(self) -> list[Any]:
        return [self.moves[low : low + self.cells].T for low in range(0, self.moves.shape[0], self.cells)]

    def moved(self, masses: np.ndarray, branches: np.ndarray) -> np.ndarray:
        """Each row of masses after its own branch."""
        after = np.empty_like(masses)
        for branch in np.unique(branches):
            after[branches == branch] = (self._branches[branch] @ masses[branches == branch].T).T
        return after

    def before(self, values: np.ndarray, branch: int) -> np.ndarray:
        """Each row of values of the next cell, as seen from the cell in which a branch sets out."""
        return values @ self._branches[branch]

    def terms(self, columns: np.ndarray) -> np.ndarray:
        """Some of the outputs, as [output, branch, cell]."""
        return np.ascontiguousarray(self.outputs[:, columns].toarray().T).reshape(len(columns), -1, self.cells)

    def arrays(self, steps: int | None, discount: float, without: str | None = None) -> Arrays:
        """With clocks that count `steps` steps and then stop, or that follow the calendar for ever. `without` names an
        inspection that is made only when its longest gap forces it."""
        phases = np.arange(steps or len(self.kinds))
        following = np.append(phases[1:], phases[-1] if steps else self.lead)
        repeated = self.lead + (phases - self.lead) % max(len(self.kinds) - self.lead, 1)
        kinds = self.kinds[np.where(phases < len(self.kinds), phases, repeated)]
        gaps = self.section.longest_gap
        dates = len(phases) * math.prod(gaps.values())
        check_size(dates * self.cells, MAX_CLOCKED, "combinations of dates, states and ages", self.section)
        check_size(
            dates * self.moves.shape[0], MAX_CLOCKED_ROWS, "combinations of dates, states and choices", self.section
        )
        counters = _counters(gaps, self.inspection_sets)
        barred = np.array([without in chosen for chosen in self.inspection_sets])
        counters[np.outer((counters[:, ~barred] >= 0).any(axis=1), barred)] = -1
        clocks = np.where(counters < 0, -1, following[:, None, None] * len(counters) + counters)
        discounts = np.where(phases == (steps or 0) - 1, 0.0, discount)
        source = self.moves.tocoo().row % self.cells
        return Arrays(
            self.moves.indptr.astype(np.uint32),
            source.astype(np.uint32),
            self.moves.indices.astype(np.uint32),
            self.moves.data,
            self.seen,
            self.first_finding,
            len(self.work_sets),
            np.repeat(kinds.astype(np.int64) * len(self.inspection_sets), len(counters)),
            clocks.reshape(-1, len(self.inspection_sets)).astype(np.int64),
            np.repeat(discounts, len(counters)),
            np.unique(self.moves.indices[self.moves.indices <= source]).astype(np.int64),
        )


def check_size(size: float, limit: float, what: str, section: RiskBasedSection) -> None:
    if size > limit:
        raise too_large(f"A risk-based policy needs more than the limit of {limit:,.0f} {what}", section)


def too_large(cause: str, section: RiskBasedSection) -> limits.TooLargeError:
    remedy = (
        "Use a longer `step`, give components that do not affect each other a study each, or list fewer `inspections` "
        "and `actions` under `risk_based`. The search for a periodic policy has no such limit"
    )
    return limits.TooLargeError(cause, remedy, section.place.file)


def _counters(gaps: Mapping[str, int], inspection_sets: Sequence[tuple[str, ...]]) -> np.ndarray:
    """For each combination of steps gone without each inspection, and each set: the next combination, or -1."""
    sizes = [*gaps.values(), 1]
    gone = np.indices(sizes).reshape(len(sizes), -1, 1)
    made = np.array([[name in chosen for chosen in inspection_sets] for name in gaps] + [[True] * len(inspection_sets)])
    after = np.where(made[:, None], 0, gone + 1)
    overdue = (after >= np.array(sizes)[:, None, None]).any(axis=0)
    return np.where(overdue, -1, np.ravel_multi_index(tuple(after), sizes, mode="clip"))


def _flag(action: str) -> str:
    return f"{m.HIDDEN}chosen {action}"


def freed(model: m.Model, section: RiskBasedSection) -> m.Model:
    """The model without the schedules and rules that the policy replaces."""
    signals = {n: replace(s, schedule=None) if n in section.inspections else s for n, s in model.signals.items()}
    return replace(model, signals=signals, rules=tuple(r for r in model.rules if r.action not in section.actions))


def _with_survival(model: m.Model) -> m.Model:
    """The model with a hidden memory of having been down, and an indicator whose series is the reliability."""
    memory = m.Component(("yes", "no"), m.always(m.Outcome(rest="yes")), {})
    mark = m.Action(m.always(m.ZERO), {ALIVE: m.always(m.Outcome(rest="no"))})
    alive = m.Indicator(m.Cases(((all_of(has(ALIVE, "yes"), model.down.opposite()), m.ONE), (ALWAYS, m.ZERO))))
    return replace(
        model,
        labels={**model.labels, ALIVE: memory.states},
        components={**model.components, ALIVE: memory},
        actions={**model.actions, ALIVE: mark},
        rules=(*model.rules, m.Rule(ALIVE, model.down)),
        indicators={**model.indicators, ALIVE: alive},
    )


def telling_actions(model: m.Model) -> list[str]:
    """The actions whose rules read something that no report gives. Ordering one is then news to the policy."""
    known = {*model.inspections, *model.calendar}
    return list(dict.fromkeys(rule.action for rule in model.rules if not model.sources(rule.when.names()) <= known))


def _subsets(names: Sequence[str]) -> list[tuple[str, ...]]:
    return [chosen for size in range(len(names) + 1) for chosen in itertools.combinations(names, size)]


def _findings(
    model: m.Model, made: Sequence[str], known: Mapping[str, str], telling: Mapping[str, Condition]
) -> Iterator[tuple[Pairs, Condition]]:
    """Each thing that might be seen when these inspections are asked for, and what must hold for it."""
    each: list[list[tuple[tuple[str, str], Condition]]] = []
    for name in made:
        signal = model.signals[name]
        due = signal.when.given(known)
        labels = [label for label in model.labels[name] if any(label in o.support for o in signal.outcome.results())]
        each.append([*(((name, label), due) for label in labels), ((name, m.SKIPPED), due.opposite())])
    for name, when in telling.items():
        each.append([((f"action.{name}", ORDERED), when), ((f"action.{name}", NOT_ORDERED), when.opposite())])
    for choice in itertools.product(*([way for way in ways if way[1].given(known) != NEVER] for ways in each)):
        yield tuple(pair for pair, _ in choice), all_of(*(condition for _, condition in choice))


def build_process(
    study_model: m.Model,
    section: RiskBasedSection,
    *,
    for_ever: bool,
    survival: bool = False,
    told: bool = False,
    depth: float = DEPTH,
    seeds: Sequence[Cell] = (),
) -> Process:
    """Without `for_ever`, it is exact up to the horizon only. With `survival`, it has the indicator ALIVE. A policy
    that is `told` sees the orders of the rules that stay, as well as the reports. `seeds` are cells that real assets
    are in."""
    check_size(2 ** (len(section.inspections) + len(section.actions)), MAX_BRANCHES, "choices at a step", section)
    free = freed(study_model, section)
    chosen = tuple(m.Rule(name, has(_flag(name), "yes")) for name in section.actions)
    model = lower(replace(free, rules=free.rules + chosen))
    orders = list(zip(free.rules, model.rules, strict=False))
    news = telling_actions(free) if told else []
    telling = {name: any_of(*(new.when for old, new in orders if old.action == name)) for name in news}
    model = _with_survival(model) if survival else model

    read = read_during_step(model) | read_on_arrival(model)
    lead, period = calendar.repetition(timing for name, timing in model.calendar.items() if name in read)
    if not for_ever and lead + period > model.horizon:
        lead, period = model.horizon - 1, 1
    ages = max(model.horizon + 1, _LONG_RUN_AGES) if for_ever else model.horizon + 1
    check_size(most_modes(model) / (1 + survival), MAX_SITUATIONS, "joint states", section)
    # Timers and components that are renewed together reach few of these combinations.
    check_size(
        most_cells(model, ages, DEPTH) / (1 + survival), 100 * MAX_CELLS, "combinations of states and ages", section
    )
    check_size(lead + period, MAX_CLOCKED, "steps before the schedules repeat", section)
    table = timetable(model, [model.calendar], lead + period)

    def is_redundant(work: Sequence[str]) -> bool:
        at_once = [name for name in work if not study_model.actions[name].delay]
        return any(other in at_once for name in at_once for other in study_model.actions[name].replaces)

    inspection_sets, work_sets = (
        _subsets(section.inspections),
        [w for w in _subsets(section.actions) if not is_redundant(w)],
    )
    looks: list[list[Pairs]] = []
    steps: list[Step] = []
    for usual, made in itertools.product(table.steps, inspection_sets):
        asked = [name for name in model.inspections if name in made or name not in section.inspections]
        looks.append([])
        for finding, condition in _findings(model, asked, dict(usual.known), telling):
            looks[-1].append(finding)
            readings = tuple(pair for pair in finding if pair[0] in asked and pair[1] != m.SKIPPED)
            for work in work_sets:
                flags = tuple((_flag(name), "yes" if name in work else "no") for name in section.actions)
                steps.append(replace(usual, known=usual.known + flags, readings=readings, require=condition))
            check_size(len(steps), MAX_BRANCHES, "combinations of reports and work", section)
    check_size(
        len(steps) * most_modes(model) / (1 + survival),
        MAX_SITUATIONS,
        "combinations of states, reports and work",
        section,
    )
    names = series.raw_names(series.series_names(model))
    try:
        cells = [Cell((), (), (), ()), *seeds]
        chain, into = seeded(model, cells, steps, names, 0, known=table.start.known, endless=(depth, ages))
    except limits.TooLargeError as error:
        raise too_large(error.cause, section) from None
    check_size(
        chain.size, MAX_CELLS * (1 + survival) * (1 + 3 * bool(seeds)), "combinations of states and ages", section
    )
    check_size(
        chain.size * len(steps),
        MAX_ROWS * (1 + survival) * (1 + 3 * bool(seeds)),
        "combinations of states, ages, reports and work",
        section,
    )
    found = _matrices(chain, looks, len(work_sets))
    return Process(model, section, chain, inspection_sets, work_sets, *found, names, table.kinds[0], lead, into[1:])


def _matrices(chain: Chain, looks: Sequence[Sequence[Pairs]], works: int) -> tuple[list[Pairs], np.ndarray, Any, Any]:
    """The findings that can occur, the first of each look, and their moves and outputs."""
    from scipy.sparse import vstack

    findings, first, rows, kinds = [], [0], [], itertools.count(0, works)
    for look in looks:
        for finding, kind in zip(look, kinds, strict=False):
            if chain.graph.transitions[kind].moves:
                findings.append(finding)
                rows += [step_matrix(chain.weighted.operator, kind + work, chain.width).T for work in range(works)]
        first.append(len(findings))
    stacked = vstack(rows, "csr")
    # After the cells come the spare entry and the mass.
    return findings, np.array(first), stacked[:, : chain.size], stacked[:, chain.size + 2 :]
