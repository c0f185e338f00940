"""A plan as users see it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table, show
from maintlab.repairable.data.history import History
from maintlab.repairable.fitting.fit import Fit
from maintlab.repairable.model.baselines import Baseline
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.policies import Groups, Policy
from maintlab.tables import write_csv


@np.errstate(all="ignore")
def policy_table(policies: list[Policy], groups: Groups, law: Baseline | None, *, exact: bool) -> pd.DataFrame:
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


def _span(values: np.ndarray) -> str:
    low, high = (show(pick(values[np.isfinite(values)])) for pick in (np.min, np.max))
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
        By name, each policy's `rule`, its `period` or `threshold` (`thresholds` where that depends on the unit), and
        its `cost_rate`. `low` and `high` are a 95% interval for the simulation's error.
    inspections : DataFrame
        With a drifting covariate, the cost of each schedule of inspections.
    units : DataFrame or None
        With a log, each unit's `virtual_age`, its `risk` of a failure in the time `within` if it is not overhauled,
        and `overhaul_at`, which holds if it does not fail before.
    within, life : float or None
        The length of the coming period, and the service life if the plan is not for the long run.
    notices : tuple of str
        What to know before trusting the plan.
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
            **{name: getattr(self, name) for name in ("inspections", "units", "within", "life")},
            "model": self.model.to_dict(),
            "fit": self.fit and self.fit.to_dict(),
        }

    def _verdict(self) -> list[str]:
        best, policies, history = self.policies.loc[self.best], self.policies, self._details.history
        per = "day" if history is not None and history.dates else "unit of time"
        cost = f"{show(best.cost_rate)} per unit and {per}" + (
            f", over a life of {show(self.life)}" if self.life else ""
        )
        text = f"Best policy: {best.rule}. It costs {cost}."
        if self.best == "never":
            reason = (
                "it saves less than it costs" if self.model.law.rises else "the failure rate does not rise with age"
            )
            text = f"Overhauling never pays: {reason}. Repairs alone cost {cost}."
        elif self.best != "periodic" and "periodic" in policies.index:
            periodic = policies.loc["periodic"]
            text += f" That is {min(1 - best.cost_rate / periodic.cost_rate, 0.999):.1%} less than to {periodic.rule}."
        if self.units is None or self.best == "never":
            return [text]
        due, soon = (int((self.units.overhaul_in <= time).sum()) for time in (0, self.within))
        return [
            text,
            f"{due:,} of {len(self.units):,} unit(s) are due now, and {soon - due:,} more within {show(self.within)}.",
        ]

    def _policy_rows(self) -> Table:
        rows = []
        for name, row in self.policies.iterrows():
            cost, margin = row.cost_rate, "exact" if row.method == "exact" else f"± {(row.high - row.low) / 2:.2g}"
            if math.isinf(cost):
                cost, margin = "unbounded" if name == "never" else "unknown", ""
            rows.append((name, row.rule.partition(" (")[0], cost, margin))
        return Table("Policies", ["policy", "rule", "cost rate", "95%"], rows)

    def blocks(self) -> list[str | Table]:
        values = ", ".join(f"{name} {show(value)}" for name, value in self.model.parameters.items())
        model = f"Model: {self.model.form.describe()}; {values}."
        return [model, self._policy_rows(), *self._verdict(), *unit_rows(self, 15)]


def unit_rows(plan: Plan, limit: int) -> list[Table]:
    if plan.units is None:
        return []
    dates = {name: plan.units[name].dt.date for name in plan.units.select_dtypes("datetime")}
    shown = plan.units.assign(**dates).drop(columns=["threshold"], errors="ignore")
    shown = shown.rename(columns={"risk": f"risk within {show(plan.within)}"})
    return [Table.of("Units, as each one's record ends", shown, limit)]
