"""A plan as users see it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from maintlab.errors import InputError
from maintlab.files import FilePath
from maintlab.repairable.fitting import Fit
from maintlab.repairable.history import History
from maintlab.repairable.model import Model
from maintlab.repairable.policies import Groups, Policy
from maintlab.results import Result, Table, show
from maintlab.tables import write_csv


def policy_table(policies: list[Policy], groups: Groups, *, exact: bool) -> pd.DataFrame:
    rows = {}
    for policy in policies:
        if policy.kind == "every" and math.isinf(policy.levels[0]):
            continue
        common = bool((policy.levels == policy.levels[0]).all())
        pairs = [{"factor": f, "threshold": s} for f, s in zip(groups.factors, policy.levels, strict=True)]
        rows[policy.name] = {
            "rule": _rule_in_words(policy, common),
            "period": policy.levels[0] if policy.kind == "every" else math.nan,
            "threshold": policy.levels[0] if policy.kind == "intensity" and common else math.nan,
            "thresholds": [] if common else pairs,
            "inspect_every": policy.inspections.get("every", math.nan),
            "inspect_at": policy.inspections.get("at", math.nan),
            "cost_rate": policy.cost,
            "low": policy.cost - policy.margin,
            "high": policy.cost + policy.margin,
            "method": "exact" if exact and not policy.inspections else "simulated",
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _rule_in_words(policy: Policy, common: bool) -> str:
    if policy.kind == "never":
        return "repair only"
    if policy.kind == "every":
        return f"overhaul every {show(policy.levels[0])}"
    finite = policy.levels[np.isfinite(policy.levels)]
    level = show(finite[0]) if common else f"{show(finite.min())} to {show(finite.max())}, by unit"
    visits = [
        f"inspect {word} {show(policy.inspections[word])}, " for word in ("every", "at") if word in policy.inspections
    ]
    return f"{''.join(visits)}overhaul at intensity {level}"


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """An overhaul plan. Costs are per unit and per unit of time; `low` and `high` bound the simulation's error (95%).

    Attributes:
        best: The recommended row of `policies`: the simplest that no other clearly beats. "never" if none pays.
        policies: By name, each policy's `rule`, its `period` or `threshold`, and its `cost_rate`.
        inspections: With a drifting covariate, the cost of each schedule of inspections.
        units: With a log, each unit's `virtual_age`, its `risk` of a failure within `window` if it is not overhauled,
            and `overhaul_at`, which holds if it does not fail before.
    """

    model: Model
    fit: Fit | None
    best: str
    policies: pd.DataFrame
    inspections: pd.DataFrame
    units: pd.DataFrame | None
    window: float | None
    life: float | None
    notices: tuple[str, ...]
    _curves: dict[str, np.ndarray] = field(kw_only=True)
    _history: History | None = field(kw_only=True)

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
            **{name: getattr(self, name) for name in ("inspections", "units", "window", "life")},
            "model": self.model.to_dict(),
            "fit": self.fit and self.fit.to_dict(),
        }

    def _verdict(self) -> list[str]:
        best, policies = self.policies.loc[self.best], self.policies
        per = "day" if self._history is not None and self._history.dates else "unit of time"
        cost = f"{show(best.cost_rate)} per unit and {per}" + f", over a life of {show(self.life)}" * bool(self.life)
        text = f"Best policy: {best.rule}. It costs {cost}."
        if self.best == "never":
            reason = (
                "the failure rate does not rise with age" if not self.model.law.rises else "it saves less than it costs"
            )
            text = f"Overhauling never pays: {reason}. Repairs alone cost {cost}."
        elif self.best != "periodic" and "periodic" in policies.index:
            periodic = policies.loc["periodic"]
            text += f" That is {min(1 - best.cost_rate / periodic.cost_rate, 0.999):.1%} less than to {periodic.rule}."
        if self.units is None or self.best == "never":
            return [text]
        due, soon = (int((self.units.overhaul_in <= time).sum()) for time in (0, self.window))
        return [
            text,
            f"{due:,} of {len(self.units):,} unit(s) are due now, and {soon - due:,} more within {show(self.window)}.",
        ]

    def _policy_rows(self) -> Table:
        rows = [
            (name, row.rule, "grows without limit" if name == "never" else "unknown", "")
            if math.isinf(row.cost_rate)
            else (
                name,
                row.rule,
                row.cost_rate,
                "exact" if row.method == "exact" else f"± {(row.high - row.low) / 2:.2g}",
            )
            for name, row in self.policies.iterrows()
        ]
        return Table("Policies", ["policy", "rule", "cost rate", "95%"], rows)

    def _unit_rows(self, limit: int) -> list[Table]:
        if self.units is None:
            return []
        dates = self.units.select_dtypes("datetime").columns
        units = self.units.assign(**{name: self.units[name].dt.date for name in dates})
        shown = units.drop(columns=["threshold"], errors="ignore").rename(
            columns={"risk": f"risk within {show(self.window)}"}
        )
        return [Table.of("Units, as each one's record ends", shown, limit)]

    def blocks(self) -> list[str | Table]:
        values = ", ".join(f"{name} {show(value)}" for name, value in self.model.parameters.items())
        model = f"Model: {self.model.form.describe()}; {values}."
        return [model, self._policy_rows(), *self._verdict(), *self._unit_rows(15)]
