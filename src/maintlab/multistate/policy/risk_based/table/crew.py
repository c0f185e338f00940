"""Finds the one-page table within the limits, and writes it in a crew's words."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model.asset import SKIPPED, Model
from maintlab.multistate.policy.risk_based.solver.controller import UnsettledError
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Setting
from maintlab.multistate.policy.risk_based.solver.limits import Found, Record, priced, settle_prices
from maintlab.multistate.policy.risk_based.table.cases import Cases
from maintlab.multistate.policy.risk_based.table.search import MOST_ROWS, Tabled, Tables
from maintlab.multistate.policy.risk_based.task import Judged, Task

# A row must earn this share of what the full policy saves, and this share of the cost.
_ROW_PRICE, _LEAST_PRICE = 0.004, 4e-5
# A table that loses less than this share of the saving needs no rival.
_ENOUGH = 0.15


@dataclass(frozen=True)
class Row:
    """After the finding `found`, if what the table remembers is from `since` to `until`: order `do`, and make the next
    visit, with the inspections `inspect`, `wait` steps later. `found` is None for step 1, `until` where there is no
    end, and `wait` where there is no next visit. A row with a finding in `earlier` goes first, if that was made at
    an earlier visit since the last work. `by_rule` is the work that the study's own rules order as well."""

    found: Pairs | None
    earlier: Pairs | None
    since: int
    until: int | None
    do: tuple[str, ...]
    wait: int | None
    inspect: tuple[str, ...]
    by_rule: tuple[str, ...] = ()

    @property
    def finding(self) -> str:
        return finding_in_words(self.found) + (f" (after {finding_in_words(self.earlier)})" if self.earlier else "")

    def to_dict(self) -> dict[str, object]:
        return {
            **vars(self),
            **{key: dict(pairs) for key in ("found", "earlier") if (pairs := getattr(self, key)) is not None},
        }


@dataclass(frozen=True, eq=False)
class CrewTable:
    """It remembers the times that `counted` was found since the last work, or with None the steps since then."""

    counted: Pairs | None
    rows: Sequence[Row]
    judged: Judged

    @property
    def heads(self) -> list[str]:
        what = "time" if self.counted is None else f"times '{finding_in_words(self.counted)}'"
        return ["found", f"{what} since the last work", "do now", "next visit"]

    def in_words(self, row: Row, model: Model) -> list[str]:
        band = _time_band(row, model) if self.counted is None else _count_band(row, int(row.found == self.counted))
        visit = visit_in_words(row.wait, row.inspect, model)
        return [row.finding, "" if row.found is None else band, names_in_words(row.by_rule + row.do) or "-", visit]


def crew_table(task: Task, found: Found, saving: float, effort: Effort) -> CrewTable | None:
    """The best of a few kinds, or None if the study is too large for any. `saving` is the full policy's."""
    steady = task if task.criterion.steps is None else replace(task, timed=False)
    criterion, cases, scale = (
        steady.criterion,
        Cases(task.model, task.setting, found.best),
        task.setting.scale(found.best),
    )
    prices = (
        found.prices if steady is task else np.bincount(task.criterion.limit_of, found.prices, len(criterion.limits))
    )
    price, setting = max(_ROW_PRICE * saving, _LEAST_PRICE * scale), priced(steady.setting, criterion, prices)
    best = None
    with suppress(UnsettledError):
        for tables, table in _drafts(cases, setting, price, effort.part(0.6 if prices.any() else 1.0)):
            if best is None or table.trial.cost(setting) + price * table.rows < best[0]:
                best = table.trial.cost(setting) + price * table.rows, tables, table
            if steady is task and table.trial.cost(setting) - found.priced.cost(setting) < _ENOUGH * saving:
                break
    if best is None:
        return None
    _, tables, table = best
    record = Record[Tabled](criterion, lambda each: steady.exact_rows(each, effort))
    if criterion.limits:
        record.see(table, is_final=True)
    if criterion.limits and (prices.any() or not record.is_feasible):
        settle_prices(
            record, steady.setting, table, prices, scale, partial(tables.improved, price=price, effort=effort), effort
        )
    table = record.best or table
    rows, counted = list(_rows(tables, table)), tables.memory.counted
    is_short = len(rows) <= 2 * MOST_ROWS
    return (
        CrewTable(None if counted is None else cases.names[counted], rows, task.judge(steady.written(table.controller)))
        if is_short
        else None
    )


def _drafts(cases: Cases, setting: Setting, price: float, effort: Effort) -> Iterator[tuple[Tables, Tabled]]:
    """A table that counts a finding, which is quick to find; then those that count time, with a warning or without."""
    telling = cases.worth_counting()
    kinds = [*((case, None) for case in telling[:1]), *((None, case) for case in telling[-1:]), (None, None)]
    for counted, warning in kinds:
        if (tables := Tables(cases, setting, counted, warning)).is_possible:
            part = effort.part(0.7 if counted is None else 0.3)
            yield tables, _polished(tables, setting, tables.first_guess(setting, part), price, part)
        if effort.is_over:
            return


def _polished(tables: Tables, setting: Setting, table: Tabled, price: float, effort: Effort) -> Tabled:
    """Rows are cheap at first, so that a band can begin where it will pay only later."""
    price /= 3
    for stage in range(6):
        has_gained = stage < 2 or table.rows > MOST_ROWS
        while has_gained and effort.used < (1 if stage else 0.7):
            table, has_gained = tables.improved(setting, table, price, effort)
        price *= 3
    return table


def _rows(tables: Tables, table: Tabled) -> Iterator[Row]:
    process, (_, _, waits, sets), names, memory = tables.process, tables.shape, tables.cases.names, tables.memory

    def orders(option: int, later: int) -> tuple[tuple[str, ...], int | None, tuple[str, ...]]:
        work, wait, chosen = map(int, np.unravel_index(option, (len(process.work_sets), waits, sets)))
        if wait == tables.never:
            return process.work_sets[work], None, ()
        return process.work_sets[work], wait + later, process.inspection_sets[chosen]

    yield Row(None, None, 0, None, *orders(table.first, 0))
    for warned, case in sorted(
        (divmod(line, len(names)) for line in np.flatnonzero(table.used).tolist()),
        key=lambda line: (line[0], not names[line[1]]),
    ):
        first, options = (
            min(int(case == memory.counted), table.options.shape[1] - 1),
            table.options[warned * len(names) + case],
        )
        if warned and table.used[case] and np.array_equal(options, table.options[case]):
            continue
        edges, earlier = (
            (first + 1 + np.flatnonzero(np.diff(options[first:]))).tolist(),
            names[memory.warning or 0] if warned else None,
        )
        for since, end in zip([first, *edges], [*edges, None], strict=True):
            yield Row(
                names[case], earlier, since, end and end - 1, *orders(options[since], 1), tables.cases.by_rule(case)
            )


def _time_band(row: Row, model: Model) -> str:
    text = model.clock.text
    if row.until is None:
        return f"{text(row.since)} or more" if row.since else "any"
    if not row.since:
        return f"under {text(row.until + 1)}"
    return text(row.since) if row.since == row.until else f"{text(row.since).split()[0]} to {text(row.until)}"


def _count_band(row: Row, least: int) -> str:
    if row.until is None:
        return f"{row.since} or more" if row.since > least else "any"
    return str(row.since) if row.since == row.until else f"{row.since} to {row.until}"


def names_in_words(names: Sequence[str]) -> str:
    return " and ".join(name.replace("_", " ") for name in names)


def finding_in_words(found: Pairs | None) -> str:
    if found is None:
        return "at the start"
    reports = [f"{name}: {'not possible' if label == SKIPPED else label}" for name, label in found]
    return ", ".join(reports).replace("_", " ") or "on a visit with no inspection"


def visit_in_words(wait: int | None, inspect: Sequence[str], model: Model) -> str:
    if wait is None:
        return "no more visits"
    when = f"in {model.clock.text(wait)}" if wait else "at once"
    return f"{names_in_words(inspect) or 'work with no inspection'} {when}"
