"""Finds the one-page table within the limits, and writes it in a crew's words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model.asset import SKIPPED, Model
from maintlab.multistate.policy.risk_based.solver.controller import UnsettledError
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Setting
from maintlab.multistate.policy.risk_based.solver.limits import Found, Record, priced, settle_prices
from maintlab.multistate.policy.risk_based.table import MOST_ROWS, Tabled, Tables
from maintlab.multistate.policy.risk_based.task import Judged, Task

# A row must earn this share of what the full policy saves, and this share of the cost.
_ROW_PRICE, _LEAST_PRICE = 0.004, 4e-5


@dataclass(frozen=True)
class Row:
    """After the finding `found`, from `since` to `until` steps after the last work: order `do`, and make the next
    visit, with the inspections `inspect`, `wait` steps later. `found` is None for step 1, `until` where there is no
    end, and `wait` where there is no next visit."""

    found: Pairs | None
    since: int
    until: int | None
    do: tuple[str, ...]
    wait: int | None
    inspect: tuple[str, ...]

    def to_dict(self) -> dict[str, object]:
        return {**vars(self), "found": None if self.found is None else dict(self.found)}


@dataclass(frozen=True, eq=False)
class CrewTable:
    rows: Sequence[Row]
    judged: Judged


def crew_table(task: Task, found: Found, saving: float, effort: Effort) -> CrewTable | None:
    """None if the study is too large for one. `saving` is the full policy's."""
    steady = task if task.criterion.steps is None else replace(task, timed=False)
    tables, criterion = Tables(task.model, steady.setting, found.best, task.setting.arrays), steady.criterion
    if not tables.is_possible:
        return None
    scale = task.setting.scale(found.best)
    price, record = (
        max(_ROW_PRICE * saving, _LEAST_PRICE * scale),
        Record[Tabled](criterion, lambda each: steady.exact_rows(each, effort)),
    )
    prices = (
        found.prices if steady is task else np.bincount(task.criterion.limit_of, found.prices, len(criterion.limits))
    )
    setting = priced(steady.setting, criterion, prices)
    try:
        table, has_gained = tables.first_guess(setting, effort), True
    except UnsettledError:
        return None
    for _ in range(30):
        if effort.used > (0.6 if criterion.limits else 1) or not (has_gained or table.rows > MOST_ROWS):
            break
        price *= 1 if has_gained else 3
        table, has_gained = tables.improved(setting, table, price, effort)
    record.see(table, is_final=True)
    if prices.any() or not record.is_feasible:

        def advance(at: Setting, last: Tabled) -> tuple[Tabled, bool]:
            return tables.improved(at, last, price, effort)

        settle_prices(record, steady.setting, table, prices, scale, advance, effort)
    assert record.best is not None
    rows = list(_rows(tables, record.best))
    return CrewTable(rows, task.judge(steady.written(record.best.controller))) if len(rows) <= 2 * MOST_ROWS else None


def _rows(tables: Tables, table: Tabled) -> Iterator[Row]:
    process, (_, _, waits, sets) = tables.process, tables.shape

    def row(found: Pairs | None, since: int, until: int | None, option: int) -> Row:
        work, wait, chosen = map(int, np.unravel_index(option, (len(process.work_sets), waits, sets)))
        if wait == tables.never:
            return Row(found, since, until, process.work_sets[work], None, ())
        return Row(
            found, since, until, process.work_sets[work], wait + (found is not None), process.inspection_sets[chosen]
        )

    yield row(None, 0, None, table.first)
    for case in sorted(np.flatnonzero(table.used), key=lambda index: not tables.cases[index]):
        edges = (1 + np.flatnonzero(np.diff(table.options[case]))).tolist()
        for since, end in zip([0, *edges], [*edges, None], strict=True):
            yield row(tables.cases[case], since, None if end is None else end - 1, table.options[case, since])


def names_in_words(names: Sequence[str]) -> str:
    return " and ".join(name.replace("_", " ") for name in names)


def finding_in_words(found: Pairs | None) -> str:
    if found is None:
        return "at the start"
    reports = [f"{name}: {'not possible' if label == SKIPPED else label}" for name, label in found]
    return ", ".join(reports).replace("_", " ") or "on a visit with no inspection"


def row_in_words(row: Row, model: Model) -> list[str]:
    """What was found, the time since the last work, the work, and the next visit."""
    text = model.clock.text
    if row.until is None:
        band = f"{text(row.since)} or more" if row.since else "any"
    elif row.since:
        band = text(row.since) if row.since == row.until else f"{text(row.since).split()[0]} to {text(row.until)}"
    else:
        band = f"under {text(row.until + 1)}"
    visit = visit_in_words(row.wait, row.inspect, model)
    return [finding_in_words(row.found), "" if row.found is None else band, names_in_words(row.do) or "-", visit]


def visit_in_words(wait: int | None, inspect: Sequence[str], model: Model) -> str:
    if wait is None:
        return "no more visits"
    when = f"in {model.clock.text(wait)}" if wait else "at once"
    return f"{names_in_words(inspect) or 'work with no inspection'} {when}"
