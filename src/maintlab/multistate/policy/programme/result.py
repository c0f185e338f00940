"""A works programme, and its answer in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath, check_outputs, writing_together
from maintlab.core.results import Result, Table, details_of
from maintlab.core.rounding import about, money, percent
from maintlab.core.wording import counted
from maintlab.multistate.policy.programme.answers import board
from maintlab.multistate.policy.programme.answers.assets import IN_PROGRAMME, WAITING
from maintlab.multistate.policy.programme.answers.workbook import write_workbook

WORKBOOK = "programme.xlsx"
FILES = ("report.html", WORKBOOK)
SOON = 5


@dataclass(frozen=True, eq=False)
class ProgrammeDetails:
    """Figures for a board are for `by` years from today. `poor` and `whole` word the share that is poor. `chances` has
    a row for each of the assets. `sees_all` says that the bound loses nothing by assuming that states are seen."""

    name: str
    currency: str | None
    moment: str
    by: int
    poor: str
    whole: str
    discounted: bool
    yearly: bool
    runs: int
    exact_bound: bool
    sees_all: bool
    chances: np.ndarray
    inputs: Sequence[object]


@dataclass(frozen=True, repr=False, eq=False)
class Programme(Result):
    """Which assets get which work in which year, as `maintlab.programme` returns it.

    Attributes
    ----------
    cost, cost_low, cost_high : float
        The fleet's expected discounted cost over the horizon, with the 95% interval of its simulation.
    lower_bound : float
        No programme within the same limits costs less.
    assets : DataFrame
        A row for each asset, this year's work first. `work`, `year` and `cost` are its likeliest next job, and `chance`
        that of a job in that year; `chance_soon` is that of one within five years. `need` is the work that would be
        best today if nothing were limited. `status` and `why` say why it is in or out, `return` is what the job saves
        for each unit that it costs, and `delay_cost` is the cost of a year's delay.
    years : DataFrame
        A row for each year: the `budget`, the mean and the greatest `spend`, and `jobs`, also by action; the shares
        that are `poor`, `down` and in each state as the year opens; the `backlog` of needed work; and the
        `marginal_value`, which is what one more unit of that year's budget saves beyond itself.
    limits : DataFrame
        The same for each pot and each cap on jobs.
    strategies : DataFrame
        The cost of other ways to choose work, and the programme's `gain` on each.
    budgets, outlooks : DataFrame
        What each budget buys: by the target's year, and in every year.
    targets : DataFrame
        The least `budget` that holds today's condition, or reaches the target. It is NaN where none does.
    conflicts : tuple of str
        The demands that cannot all be met. The programme is then the nearest that keeps within the limits.
    warnings : tuple of str
        The conflicts, and whatever else could change the decision.
    notices : tuple of str
        The warnings, and then lesser doubts.
    """

    cost: float
    cost_low: float
    cost_high: float
    lower_bound: float
    assets: pd.DataFrame
    years: pd.DataFrame
    limits: pd.DataFrame
    strategies: pd.DataFrame
    budgets: pd.DataFrame
    outlooks: pd.DataFrame
    targets: pd.DataFrame
    conflicts: tuple[str, ...]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    _details: ProgrammeDetails

    @property
    def feasible(self) -> bool:
        """Whether all the mandatory work can be done."""
        return not self.conflicts

    @cached_property
    def work(self) -> pd.DataFrame:
        """The work to order now, a row for each job."""
        rows = self.assets[self.assets["status"].isin(IN_PROGRAMME)].rename(columns={"work": "action"})
        wanted = "study", "asset", "action", "cost", "year", "state", "return", "delay_cost", "why", "size_guessed"
        return rows[[name for name in wanted if name in rows]].reset_index(drop=True)

    @cached_property
    def unfunded(self) -> pd.DataFrame:
        """The assets whose work would pay today, and has to wait."""
        rows = self.assets[self.assets["status"].isin(WAITING)]
        rows = rows.drop(columns=["status", "cost"]).rename(
            columns={"work": "likeliest_work", "year": "likeliest_year"}
        )
        wanted = "study", "asset", "need", "need_cost", "state", "return", "delay_cost"
        return rows[list(dict.fromkeys([*(name for name in wanted if name in rows), *rows]))].reset_index(drop=True)

    @cached_property
    def chances(self) -> pd.DataFrame:
        """For each row of `assets`, the chance that its next job falls in each year, or `never`."""
        return pd.DataFrame(self._details.chances, pd.Index(self.assets["asset"]), [*self.years["year"], "never"])

    def why(self, asset: str) -> str:
        """Why an asset is in this year's work or out of it, when its turn may come, and what a year's delay costs."""
        rows = self.assets[self.assets["asset"] == str(asset)]
        if rows.empty:
            raise InputError(
                f"The programme has no asset '{asset}'", suggest(str(asset), self.assets["asset"][:50_000])
            )
        return "\n".join(_explained(self, row) for _, row in rows.iterrows())

    def save(self, folder: FilePath) -> list[Path]:
        """Write report.html and programme.xlsx: both or, after an error, neither. Gives their paths."""
        report, workbook = paths = [Path(folder) / name for name in FILES]
        check_outputs(paths, self._details.inputs)
        with writing_together():
            self.save_workbook(workbook)
            self.report(report)
        return paths

    def save_workbook(self, path: FilePath) -> None:
        """Write the programme, the unfunded needs and the yearly summary as the sheets of an Excel workbook."""
        check_outputs([path], self._details.inputs)
        sheets = {
            "Programme": self.work,
            "Unfunded needs": self.unfunded,
            "Years": self.years,
            "All assets": self.assets,
        }
        more = {"Limits": self.limits, "Budgets": self.budgets, "Strategies": self.strategies}
        sheets |= {name: frame for name, frame in more.items() if len(frame)}
        notes = pd.DataFrame({"note": [*self.warnings, *answer_in_words(self), *self.notices[len(self.warnings) :]]})
        write_workbook(sheets | {"Notes": notes}, path)

    def _content(self) -> dict[str, Any]:
        own = self._details
        figures = "cost", "cost_low", "cost_high", "lower_bound", "feasible", "work", "years", "limits", "strategies"
        others = "budgets", "outlooks", "targets", "assets", "conflicts", "warnings"
        terms = {"name": own.name, "as_of": own.moment, "runs": own.runs, "bound_is_exact": own.exact_bound}
        return terms | {name: getattr(self, name) for name in (*figures, *others)}

    def blocks(self) -> Sequence[str | Table]:
        lead = [f"{self._details.name}.", *(f"Warning: {each}" for each in self.warnings), *answer_in_words(self)]
        tables = [work_table(self, 10), budget_table(self), strategy_table(self)]
        return [*lead, *(table for table in tables if len(table.rows) > (table is not tables[0]))]


def in_money(result: Programme, amount: float, error: float | None = None) -> str:
    return "no limit" if amount == np.inf else money(amount, details_of(result).currency, error)


def year_in_words(result: Programme, index: int) -> str:
    year = int(result.years["year"].iloc[index])
    return str(year) if result.years["year"].iloc[0] > 1 else f"year {year}"


def _explained(result: Programme, row: pd.Series) -> str:
    said = [f"{row['asset']} ({row['state']}): {row['why']}"]
    if row["status"] not in IN_PROGRAMME and pd.notna(row["year"]):
        year = year_in_words(result, row["year"] - result.years["year"].iloc[0])
        said.append(
            f"Its likeliest next job is '{row['work']}' in {year} ({percent(row['chance'])}); the chance of one within "
            f"{SOON} years is {percent(row['chance_soon'])}."
        )
    if delay := row["delay_cost"]:
        said.append(f"A year's delay {'costs' if delay > 0 else 'saves'} {in_money(result, abs(delay))}.")
    return " ".join(said)


def _work_in_words(result: Programme) -> str:
    work, first, own = result.work, result.years.iloc[0], details_of(result)
    this_year = f"This year ({int(first['year'])})" if first["year"] > 1 else "This year"
    when = this_year if own.yearly else "Now"
    kinds = ", ".join(f"{count:,} '{name}'" for name, count in work["action"].value_counts().items())
    budget = (
        f"the budget of {in_money(result, first['budget'], 0)}" if first["budget"] < np.inf else "an unlimited budget"
    )
    done = (
        f"{counted(len(work), 'job')} ({kinds}) for {in_money(result, work['cost'].sum())}, from"
        if len(work)
        else "no work, with"
    )
    waiting = result.unfunded
    wanted = in_money(result, waiting["need_cost"].sum())
    needs = f"Work that would pay has to wait on {counted(len(waiting), 'asset')}, and costs {wanted}"
    return f"{when}: {done} {budget}. {needs if len(waiting) else 'No work that would pay is left waiting'}."


def _cost_in_words(result: Programme) -> str:
    own = details_of(result)
    gap = max(result.cost - result.lower_bound, 0) / (abs(result.lower_bound) or 1)
    kind = "discounted cost" if own.discounted else "cost"
    total = in_money(result, result.cost)
    said = f"Over {len(result.years)} years the expected {kind} of work, inspections and harm is {total}."
    less = f"{'less' if own.exact_bound else 'much less'} than {in_money(result, result.lower_bound)}"
    within = percent(max(gap, 1e-4))
    if own.sees_all or gap < 0.01:
        return f"{said} No programme within these limits can cost {less}, so this one is within {within} of the best."
    return f"{said} Even with every true state known, no programme could cost {less}: this one is {within} above that."


def _target_in_words(result: Programme, row: pd.Series) -> str:
    own, year = details_of(result), year_in_words(result, details_of(result).by)
    aim = {
        board.GIVEN: f"have at most {percent(row['level'], 0)} {own.poor} in {year}",
        board.HOLD_POOR: f"have no more {own.poor} in {year} than today",
        board.HOLD_WEAR: f"have today's average grade in {year}",
    }[row["target"]]
    if np.isnan(row["budget"]):
        best = f" (the least is {percent(row['best'])})" if row["measure"] == "poor" else ""
        return f"At no budget does the cheapest programme {aim}{best}."
    if np.isinf(row["budget"]):
        return f"It takes a budget with no practical limit to {aim}."
    return (
        f"It takes {'about ' + in_money(result, row['budget']) + ' a year' if row['budget'] else 'no money'} to {aim}."
    )


def answer_in_words(result: Programme) -> list[str]:
    """This year's work, what the budget buys, and how good the programme is."""
    own, today, then = details_of(result), result.years.iloc[0], result.years.iloc[details_of(result).by]
    buys = [
        f"The share of {own.whole} that is {own.poor} goes from {percent(today['poor'])} today to "
        f"{percent(then['poor'])} in {year_in_words(result, own.by)}, and the backlog of needed work from "
        f"{in_money(result, today['backlog'])} to {in_money(result, then['backlog'])}.",
        *(_target_in_words(result, row) for _, row in result.targets.iterrows()),
    ]
    gains = [
        f"{in_money(result, row.gain, max(row.cost_high - row.cost, row.gain / 100))} on "
        + row.strategy.replace("do ", "doing ")
        for row in result.strategies[1:].itertuples()
        if row.gain > row.cost_high - row.cost + result.cost_high - result.cost + 1e-6 * abs(result.cost)
    ]
    worth = [f"It saves {', '.join(gains[:-1])}{' and ' if len(gains) > 1 else ''}{gains[-1]}."] if gains else []
    if today["marginal_value"] >= 0.05:
        worth.append(f"Each 1 more in this year's budget would return about {about(1 + today['marginal_value'], 1)}.")
    work, cost = _work_in_words(result), " ".join([_cost_in_words(result), *worth])
    return [work, " ".join(buys), cost] if own.by > 0 else [work, cost]


def _whole(frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Money to the unit, and returns to a tenth."""
    whole = {name: frame[name].round() for name in columns if frame[name].abs().max() >= 1000}
    return frame.assign(**whole).round({"return": 1}).rename(columns={"delay_cost": "a year's delay costs"})


def work_table(result: Programme, limit: int) -> Table:
    shown = result.work.drop(columns=["year", "why", "size_guessed"])
    return Table.of("Work to order now, the most urgent first", _whole(shown, "cost", "delay_cost"), limit)


def unfunded_table(result: Programme, limit: int) -> Table:
    shown = result.unfunded.drop(columns=["likeliest_work", "chance", "chance_soon", "size_guessed", "return"])
    return Table.of("Needs that wait, the dearest delay first", _whole(shown, "need_cost", "delay_cost"), limit)


def budget_table(result: Programme) -> Table:
    year, columns = year_in_words(result, details_of(result).by), ["budget a year", "total cost"]
    rows = [
        [
            in_money(result, row.budget),
            in_money(result, row.cost),
            percent(row.poor),
            percent(row.down),
            in_money(result, row.backlog),
        ]
        for row in result.budgets.itertuples()
    ]
    return Table(f"What each budget buys by {year}", [*columns, details_of(result).poor, "down", "backlog"], rows)


def strategy_table(result: Programme) -> Table:
    def above(cost: float) -> str:
        return percent(max(round(cost / result.lower_bound - 1, 4), 0)) if result.lower_bound > 0 else "-"

    rows = [[row.strategy, in_money(result, row.cost), above(row.cost)] for row in result.strategies.itertuples()]
    return Table("Other ways to choose the work", ["strategy", "total cost", "above the bound"], rows)
