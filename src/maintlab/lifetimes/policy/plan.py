"""The replacement plan, as users see it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.files import FilePath, refuse_overwrite, write_atomically, writing_together
from maintlab.core.results import Result, Table, details_of
from maintlab.core.rounding import about, money, percent
from maintlab.lifetimes.fitting.fit import Fit, reading_of
from maintlab.lifetimes.fitting.forms import TITLES
from maintlab.lifetimes.fitting.study import Costs, study_text
from maintlab.lifetimes.policy.outlook import Outlook
from maintlab.lifetimes.policy.replacement import CostCurve
from maintlab.tables import write_csv

_SURVIVORS_IN_JSON = 10_000


@dataclass(frozen=True, eq=False)
class Details:
    """`curve` is the reference unit's cost against age, and `others` the same under each draw of the law.

    `assumed` says what was guessed about the length of a year.
    """

    outlook: Outlook
    curve: CostCurve
    others: list[CostCurve]
    service_level: float
    currency: str | None
    assumed: tuple[str, ...]

    def rate(self, value: float) -> str:
        """A cost rate in words."""
        unit = self.outlook.lives.time_unit
        each = {"": "per unit of age", "hours": "an hour"}.get(unit, f"a {unit.removesuffix('s')}")
        return f"{money(value, self.currency)} {each}"

    @property
    def period(self) -> str:
        return "year" if self.outlook.is_year else f"period of {self.outlook.lives.age(self.outlook.year)}"


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """The age at which to replace, and what follows for the units in service.

    Attributes
    ----------
    age : float or None
        The best age of replacement, or the one that was stated. It is None where replacing never pays.
    age_low, age_high : float
        The interval of the best age. An end is infinite where never replacing could be best.
    cost_rate, run_to_failure : float
        The cost of one unit for each unit of age in the long run, with the plan and with no planned replacement. With
        a discount, it is the steady flow of money that has the same present value.
    saving, saving_low, saving_high : float
        The share of `run_to_failure` that the plan saves, and its interval.
    chance_it_pays : float
        The chance, given the records, that the plan costs less than running to failure. Where `age` is None, it is the
        chance that some age would save 1% or more.
    survivors : DataFrame
        The units in service, riskiest first. `risk` is the chance of failing within a year if left in service. `due_in`
        is the age still to go until `replace_at`, on `date`, and `risk_until_due` the chance of failing sooner.
    years : DataFrame
        For each coming year: the `planned` replacements and the `failures` to expect, their sum `replacements` with its
        range `low` to `high`, the `spares` that are enough at the service level, the `cost`, and the
        `failures_without_plan`.
    groups : DataFrame
        With covariates, the age and the cost rates of each kind of unit in service.
    laws : DataFrame
        For each law that fits about as well or better: its own best `age`, and what this plan saves if it is true.
    per_year : float
        The age that a unit gains in one row of `years`.
    fit : Fit
        The law.
    warnings : tuple of str
        Doubts that could change the decision.

    Examples
    --------
    >>> fit = maintlab.life.fit(maintlab.example("bearings").files[0], law="weibull")
    >>> maintlab.life.plan(fit, replace_cost=900, failure_cost=900).age is None
    True
    """

    age: float | None
    age_low: float
    age_high: float
    cost_rate: float
    run_to_failure: float
    saving: float
    saving_low: float
    saving_high: float
    chance_it_pays: float
    survivors: pd.DataFrame
    years: pd.DataFrame
    groups: pd.DataFrame
    laws: pd.DataFrame
    per_year: float
    fit: Fit
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    _details: Details = field(repr=False)

    def save(self, path: FilePath) -> None:
        """Write a folder with report.html, survivors.csv, years.csv and study.yaml.

        A name that ends in .csv gets the survivors alone, and one in .yaml the study alone.
        """
        outlook, path = self._details.outlook, Path(path)
        costs = Costs(outlook.prices.replace, outlook.prices.failure, self.age, outlook.prices.discount)
        writers = {
            "survivors.csv": lambda to: write_csv(self.survivors, to),
            "years.csv": lambda to: write_csv(self.years, to),
            "study.yaml": lambda to: write_atomically(
                to, study_text(outlook.lives, self._details.curve.lifetime, costs)
            ),
            "report.html": self.report,
        }
        alone = {".csv": "survivors.csv", ".yaml": "study.yaml", ".yml": "study.yaml"}.get(path.suffix.lower())
        with writing_together():
            for name, target in ({alone: path} if alone else {name: path / name for name in writers}).items():
                refuse_overwrite(target, [outlook.lives.file])
                writers[name](target)

    def _content(self) -> dict[str, Any]:
        shown = {name: value for name, value in vars(self).items() if name not in ("notices", "_details")}
        return shown | {
            "fit": self.fit.to_dict(),
            "survivors": self.survivors.head(_SURVIVORS_IN_JSON),
            "time_unit": self.fit.time_unit,
        }

    def blocks(self) -> Sequence[str | Table]:
        tables = [*groups_table(self, 12), *years_table(self), *survivors_table(self, 10)]
        return [*self.warnings, "\n".join(lead_of(self)), *tables, reading_of(self._details.outlook.lives)]


def lead_of(plan: Plan) -> list[str]:
    """The answer in plain words."""
    details = details_of(plan)
    lives, level = details.outlook.lives, percent(details.outlook.model.level, 0)
    whose = f" for a unit with {lives.covariates.in_words(lives.covariates.reference)}" if plan.fit.reference else ""
    if plan.age is None:
        lines = [
            f"Replacing before failure never pays{whose}: run to failure.",
            f"One unit then costs {details.rate(plan.cost_rate)}.",
        ]
    else:
        verb = "saves" if plan.saving >= 0 else "loses"
        lines = [
            f"Replace at age {lives.age(plan.age)}{whose}, or at failure if that comes first.",
            f"One unit then costs {details.rate(plan.cost_rate)}, against {about(plan.run_to_failure)} for "
            f"running to failure: it {verb} {percent(abs(plan.saving))}.",
        ]
        if plan.fit.failures:
            ages = " to ".join(about(age) if age < math.inf else "never" for age in (plan.age_low, plan.age_high))
            saving = f"{percent(plan.saving_low)} to {percent(plan.saving_high)}"
            lines.append(f"With {level} confidence, the best age is {ages}, and this plan saves {saving}.")
    if len(plan.survivors):
        first, units = plan.years.iloc[0], plan.survivors.quantity
        due = int(units[plan.survivors.due_in == 0].sum())
        overdue = f", of which {due:,} are due now" if due else ""
        lines.append(
            f"There are {units.sum():,} units in service{overdue}. Expect {_count(first.replacements)} replacements in "
            f"the first {details.period}, {_count(first.failures)} of them after a failure. A stock of "
            f"{first.spares:,.0f} is enough for them with a chance of {percent(details.service_level, 0)}."
        )
        lines += [line for line in details.assumed if line not in plan.warnings]
    return [
        *lines,
        f"This rests on the {TITLES[plan.fit.law]} law, from {lives.in_words}.",
    ]


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def years_table(plan: Plan) -> list[Table]:
    details = details_of(plan)
    rows = [
        [
            y.year,
            round(y.planned, 1),
            round(y.failures, 1),
            f"{y.low:,} to {y.high:,}",
            y.spares,
            float(f"{y.cost:.3g}"),
        ]
        for y in plan.years.itertuples()
    ]
    names = ["year" if details.outlook.is_year else "period", "planned", "failures", "range of both", "spares", "cost"]
    return [Table(f"Replacements to expect in each {details.period}", names, rows)] if len(plan.survivors) else []


def survivors_table(plan: Plan, most: int) -> list[Table]:
    details, frame = details_of(plan), plan.survivors
    head = frame.head(most)
    dates = head.date.dt.strftime("%Y-%m-%d") if details.outlook.is_year else "in " + head.due_in.map(about).astype(str)
    columns = {
        "unit": head.unit if head.unit.notna().any() else "row " + head.row.astype(str),
        **({"quantity": head.quantity} if (frame.quantity > 1).any() else {}),
        "age": head.age,
        f"risk in a {details.period}": head.risk.map(percent),
        "replace": np.select([head.due_in == 0, head.due_in.isna()], ["now", "at failure"], dates.fillna("far ahead")),
    }
    more = f" (first {most:,} of {len(frame):,})" if len(frame) > most else ""
    return [Table.of(f"Units in service, riskiest first{more}", pd.DataFrame(columns))] if len(frame) else []


def groups_table(plan: Plan, most: int) -> list[Table]:
    groups = plan.groups.iloc[np.unique(np.linspace(0, len(plan.groups) - 1, min(most, len(plan.groups))).round())]
    rows = [
        [
            g.covariates,
            g.units,
            g.age if g.age < math.inf else "at failure",
            percent(1 - g.cost_rate / g.run_to_failure),
        ]
        for g in groups.itertuples()
    ]
    some = f" ({len(rows)} of {len(plan.groups)})" if len(rows) < len(plan.groups) else ""
    return [Table(f"Each kind of unit{some}", ["kind", "units", "replace at", "saves"], rows)] if rows else []
