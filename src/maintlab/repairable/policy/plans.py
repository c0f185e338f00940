"""A plan as users see it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.rounding import about, money, percent
from maintlab.core.wording import counted
from maintlab.repairable.data.clock import Timescale
from maintlab.repairable.data.history import History
from maintlab.repairable.fitting.fit import Fit
from maintlab.repairable.model.baselines import Baseline
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.policies import Groups, Policy
from maintlab.tables import write_csv

POLICY_NAMES = {
    "never": "No overhauls",
    "periodic": "Fixed period",
    "periodic-ignoring-covariates": "Period that ignores covariates",
    "threshold": "One limit for all",
    "own-threshold": "A limit for each unit",
    "optimum": "Cheapest found",
    "best-threshold": "Cheapest limit",
    "single-inspection": "One inspection",
    "periodic-inspection": "Regular inspections",
}


@dataclass(frozen=True)
class Speech:
    """How a plan says its times, rates and costs. Failures are a `typical` time apart. Costs are known to
    about the share `error`."""

    timescale: Timescale
    typical: float
    currency: str | None = None
    error: float = 0.0

    @property
    def period(self) -> tuple[float, str]:
        return self.timescale.period(self.typical)

    def cost(self, rate: float) -> str:
        return money(rate * self.period[0], self.currency, rate * self.period[0] * self.error or None)

    def rule(self, policy: Policy, ages: np.ndarray) -> str:
        span = self.timescale.span
        if policy.kind != "intensity":
            return "repair only" if policy.kind == "never" else f"overhaul every {span(policy.levels[0])}"
        visits = "".join(f"inspect {word} {span(time)}, " for word, time in policy.inspections.items())
        if np.isfinite(ages).any():
            return f"{visits}overhaul at a virtual age of {_span(ages, span)}"
        return f"{visits}overhaul at {_span(policy.levels * self.period[0], about)} failures {self.period[1]}"


@np.errstate(all="ignore")
def policy_table(
    policies: list[Policy], groups: Groups, law: Baseline | None, speech: Speech, *, exact: bool
) -> pd.DataFrame:
    """With a `law`, an intensity is also told as the virtual age at which it is reached."""
    rows = {}
    for policy in policies:
        if policy.kind == "every" and math.isinf(policy.levels[0]):
            continue
        common = bool((policy.levels == policy.levels[0]).all())
        pairs = [{"factor": f, "threshold": s} for f, s in zip(groups.factors, policy.levels, strict=False)]
        ages = law.age_at(policy.levels / groups.factors) if law and policy.kind == "intensity" else np.zeros(0)
        rows[policy.name] = {
            "rule": _rule_in_words(policy, ages),
            "in_words": speech.rule(policy, ages),
            "period": policy.levels[0] if policy.kind == "every" else math.nan,
            "threshold": policy.levels[0] if policy.kind == "intensity" and common else math.nan,
            "virtual_age": ages[0] if len(ages) == 1 else math.nan,
            "thresholds": [] if common else pairs,
            "inspect_every": policy.inspections.get("every", math.nan),
            "inspect_at": policy.inspections.get("at", math.nan),
            "cost_rate": policy.cost,
            "low": policy.cost - policy.margin,
            "high": policy.cost + policy.margin,
            "method": "exact" if exact and not policy.inspections else "simulated",
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _span(values: np.ndarray, said: Callable[[float], str] = show) -> str:
    low, high = (said(pick(values[np.isfinite(values)])) for pick in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def _rule_in_words(policy: Policy, ages: np.ndarray) -> str:
    if policy.kind == "never":
        return "repair only"
    if policy.kind == "every":
        return f"overhaul every {show(policy.levels[0])}"
    visits = [
        f"inspect {word} {show(policy.inspections[word])}, " for word in ("every", "at") if word in policy.inspections
    ]
    age = f" (virtual age {_span(ages)})" if np.isfinite(ages).any() else ""
    return f"{''.join(visits)}overhaul at intensity {_span(policy.levels)}{age}"


@dataclass(frozen=True, eq=False)
class PlanDetails:
    """`curves` has, for each kind of rule, the levels that were tried above their cost rates."""

    curves: dict[str, np.ndarray]
    history: History | None
    speech: Speech


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """An overhaul plan. Costs are per unit and per unit of time.

    Attributes
    ----------
    model : Model
        The model that the plan rests on.
    fit : Fit or None
        Its fit, unless the model was given.
    best : str
        The recommended row of `policies`: the simplest that no other clearly beats. It is "never" if none pays.
    policies : DataFrame
        By name, each policy's `rule` (rounded in `in_words`), its `period` or `threshold` (`thresholds` where that
        depends on the unit), and its `cost_rate`. `low` and `high` are a 95% interval for the simulation's error.
    inspections : DataFrame
        With a drifting covariate, the cost of each schedule of inspections.
    units : DataFrame or None
        With a log, each unit's `virtual_age`, its `risk` of a failure in the time `within` if it is not overhauled,
        and `overhaul_at`, which holds if it does not fail before.
    within, life : float or None
        The length of the coming period, and the service life if the plan is not for the long run.
    notices : tuple of str
        What to know before trusting the plan.
    warnings : tuple of str
        Those of the notices that could change the decision.
    """

    model: Model
    fit: Fit | None
    best: str
    policies: pd.DataFrame
    inspections: pd.DataFrame
    units: pd.DataFrame | None
    within: float | None
    life: float | None
    notices: tuple[str, ...]
    _details: PlanDetails
    warnings: tuple[str, ...] = ()

    def save(self, path: FilePath) -> None:
        """Write the table of units as CSV."""
        if self.units is None:
            raise InputError("A plan made without a log has no units to write", "Give the log too")
        write_csv(self.units, path)

    def _content(self) -> dict[str, Any]:
        policies = self.policies.to_dict("index")
        return {
            "best": {"name": self.best, **policies[self.best]},
            "overhaul_pays": self.best != "never",
            "policies": policies,
            **{name: getattr(self, name) for name in ("inspections", "units", "within", "life", "warnings")},
            "reading": self._details.history and self._details.history.account,
            "model": self.model.to_dict(),
            "fit": self.fit and self.fit.to_dict(),
        }

    def blocks(self) -> list[str | Table]:
        reading = self._details.history.reading() if self._details.history is not None else []
        return [*self.warnings, *verdict(self), policy_rows(self), *unit_rows(self, 15), basis(self), *reading]


def verdict(plan: Plan) -> list[str]:
    policies, speech = plan.policies, details_of(plan).speech
    best, span = policies.loc[plan.best], speech.timescale.span
    cost = f"{speech.cost(best.cost_rate)} {speech.period[1]} for each unit"
    cost += f", over a life of {span(plan.life)}" if plan.life else ""
    if plan.best == "never":
        reason = "it saves less than it costs" if plan.model.law.rises else "the failure rate does not rise with age"
        return [f"Overhauling never pays: {reason}. Repairs alone cost {cost}."]
    text = f"Best policy: {best.in_words}. It costs {cost}."
    if plan.best != "periodic" and "periodic" in policies.index:
        saving = min(1 - best.cost_rate / policies.cost_rate["periodic"], 0.999)
        text += f" That is {percent(saving)} less than to {policies.in_words['periodic']}."
    if "virtual age" in text:
        text += " A unit's virtual age is its age less what repairs and overhauls have restored."
    if plan.units is None or plan.within is None:
        return [text]
    due, soon = (int((plan.units.overhaul_in <= time).sum()) for time in (0, plan.within))
    return [
        text,
        f"Of {counted(len(plan.units), 'unit')}, {due:,} {'is' if due == 1 else 'are'} due now, "
        f"and {soon - due:,} more within {span(plan.within)}.",
    ]


def basis(plan: Plan) -> str:
    values = ", ".join(f"{name} {about(value)}" for name, value in plan.model.parameters.items())
    return f"The model: {plan.model.form.in_words()}. Its values: {values}."


def policy_rows(plan: Plan) -> Table:
    speech, best, rows = details_of(plan).speech, plan.policies.cost_rate[plan.best], []
    for name, row in plan.policies.iterrows():
        cost, more = speech.cost(row.cost_rate), round(row.cost_rate / best - 1, 3) + 0.0 if best else 0.0
        against = "recommended" if name == plan.best else f"{more:+.1%}" if more else "the same"
        if math.isinf(row.cost_rate):
            cost, against = "grows without limit" if name == "never" else "unknown", ""
        rows.append((POLICY_NAMES.get(str(name), name), row.in_words, cost, against))
    return Table(
        "Policies, with the cost of one unit", ["policy", "rule", f"cost {speech.period[1]}", "against the best"], rows
    )


def unit_rows(plan: Plan, limit: int) -> list[Table]:
    if plan.units is None or plan.within is None:
        return []
    timescale = details_of(plan).speech.timescale
    dates = {name: plan.units[name].dt.date for name in plan.units.select_dtypes("datetime")}
    shown = plan.units.assign(**dates, risk=plan.units.risk.map(percent))
    unwanted = ["threshold", "intensity"]
    if plan.best == "never":
        unwanted += ["since_overhaul", "overhaul_in", "overhaul_at"]
    titles = {"time": "record ends", "risk": f"chance of failing within {timescale.span(plan.within)}"}
    title = "Units, the most urgent first" + (f"; times in {timescale.plural}" if timescale.unit else "")
    return [Table.of(title, shown.drop(columns=unwanted, errors="ignore").rename(columns=titles), limit)]
