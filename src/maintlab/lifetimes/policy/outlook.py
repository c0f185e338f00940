"""What a policy means for the units in service: each one's risk and date, and the fleet's work year by year."""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from maintlab.lifetimes.data.clock import YEAR
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.model import Model
from maintlab.lifetimes.policy.renewals import Cells, Cohorts, expected, sampled_counts
from maintlab.lifetimes.policy.replacement import CostCurve, Prices

MOST_GROUPS = 60
_ROUGH_GROUPS, _ROUGH_RUNS, _SAMPLES = 8, 600, 20_000
_FURTHEST_DAY = 100_000  # in the year 2243


@dataclass(frozen=True, eq=False)
class Outlook:
    """`values` are the model's, and `draws` others that it could have. A year, or other period, is `year` long."""

    lives: Lives
    model: Model
    values: np.ndarray
    draws: np.ndarray
    prices: Prices
    year: float
    is_year: bool
    stated_age: float | None = None

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.flatnonzero(self.lives.in_service)

    def _groups(self, most: int) -> tuple[np.ndarray, list[Cohorts]]:
        """Units with the same covariates or, if they are too varied, with nearly the same hazard."""
        x, ages, counts = (
            values[self._rows] for values in (self.lives.covariates.values, self.lives.low, self.lives.count)
        )
        which = np.zeros(len(x), dtype=np.int64)
        if x.size:
            kinds, which = np.unique(x, axis=0, return_inverse=True)
            if len(kinds) > most:
                typical = self.model.lifetime(self.lives.covariates.reference, self.values).quantile(0.2)
                effects = np.log(
                    self.model.lifetime(x, self.values).cumulative_hazard(np.full(len(x), typical)) + 1e-300
                )
                which = np.unique(np.round(effects / (np.ptp(effects) or 1) * (most - 1)), return_inverse=True)[1]
        fleets = []
        for members in (which == group for group in range(which.max(initial=-1) + 1)):
            own = counts[members] @ x[members] / counts[members].sum()
            age = self.stated_age or CostCurve(self.model.lifetime(own, self.values), self.prices).best_age
            fleets.append(Cohorts(own, age, ages[members], counts[members]))
        return which, fleets

    @cached_property
    def _fleets(self) -> tuple[np.ndarray, list[Cohorts]]:
        return self._groups(MOST_GROUPS)

    def by_covariates(self) -> pd.DataFrame:
        """The age of replacement and the cost rates of each kind of unit in service."""
        rows = []
        for fleet in self._fleets[1] if self.lives.covariates.names else []:
            curve = CostCurve(self.model.lifetime(fleet.x, self.values), self.prices)
            kind = self.lives.covariates.in_words(fleet.x)
            rows.append(
                (
                    kind,
                    round(fleet.counts.sum()),
                    fleet.replace_at,
                    float(curve(fleet.replace_at)),
                    curve.run_to_failure,
                )
            )
        frame = pd.DataFrame(rows, columns=["covariates", "units", "age", "cost_rate", "run_to_failure"])
        return frame.sort_values("age", kind="stable", ignore_index=True)

    @np.errstate(all="ignore")
    def survivors(self) -> pd.DataFrame:
        """The likeliest to fail come first."""
        lives, rows, (which, fleets) = self.lives, self._rows, self._fleets
        lifetime, ages = self.model.lifetime(lives.covariates.values[rows], self.values), lives.low[rows]
        replace_at = np.array([fleet.replace_at for fleet in fleets])[which]
        left, so_far = np.maximum(replace_at - ages, 0.0), lifetime.cumulative_hazard(ages)

        def risk(ahead: np.ndarray | float) -> np.ndarray:
            return np.nan_to_num(-np.expm1(so_far - lifetime.cumulative_hazard(ages + ahead)), nan=1.0)

        planned = np.isfinite(left)
        frame = pd.DataFrame(
            {
                "unit": None if lives.names is None else np.asarray(lives.names)[rows],
                "row": lives.rows[rows],
                "quantity": lives.count[rows].astype(np.int64),
                "age": ages,
                "risk": risk(self.year),
                "replace_at": np.where(planned, replace_at, np.nan),
                "due_in": np.where(planned, left, np.nan),
                "date": self._dates(left),
                "risk_until_due": np.where(planned, risk(left), np.nan),
            }
        )
        return frame.sort_values(["risk", "age"], ascending=False, kind="stable", ignore_index=True)

    def _dates(self, left: np.ndarray) -> np.ndarray:
        today = self.lives.today
        today = (datetime.date.today() - datetime.date(1970, 1, 1)).days if today is None else today
        days = np.floor(today + left / self.year * YEAR)
        return np.where(self.is_year & (days < _FURTHEST_DAY), days, np.nan).astype("datetime64[D]")

    def _totals(self, fleets: list[Cohorts], years: int, rows: np.ndarray, fineness: int, spread: bool) -> np.ndarray:
        """For each row of values."""
        total = np.zeros((len(rows), 2 + spread, years))
        for fleet in fleets:
            stay = min(self.model.lifetime(fleet.x, self.values).quantile(0.5), fleet.replace_at)
            grid = Cells.cutting(stay, self.year, years, fineness)
            fleet = fleet.merged(min(20 * fineness, 300_000 // grid.size) if spread else 3 * fineness)
            found = np.array([expected(self.model.lifetime(fleet.x, values), fleet, grid, spread) for values in rows])
            total += found[:, :, np.minimum(np.arange(years), grid.years - 1)]
        return total

    def years(self, years: int, service_level: float, rng: np.random.Generator) -> pd.DataFrame:
        """The ranges and the spares count both chance and the doubt about the law."""
        fleets = self._fleets[1]
        failures, planned, variance = self._totals(fleets, years, self.values[None], 100, True)[0]
        unplanned = [Cohorts(fleet.x, math.inf, fleet.ages, fleet.counts) for fleet in fleets]
        without = self._totals(unplanned, years, self.values[None], 100, True)[0, 0]
        # A rough reckoning is enough for how much each other law would differ.
        rough = fleets if len(fleets) <= _ROUGH_GROUPS else self._groups(_ROUGH_GROUPS)[1]
        draws = self.draws[:: math.ceil(len(self.draws) * max(len(rough), 1) / _ROUGH_RUNS)]
        others = self._totals(rough, years, np.vstack([self.values, draws]), 12, False)
        ratio = (others[1:, 0] + 1e-12) / (others[0, 0] + 1e-12)
        means = np.maximum(failures * ratio + planned + others[1:, 1] - others[0, 1], 0.0)
        counts = sampled_counts(means, variance * ratio, math.ceil(_SAMPLES / len(draws)), rng)
        tail = (1 - self.model.level) / 2
        low, high, spares = np.quantile(counts, [tail, 1 - tail, service_level], axis=0, method="inverted_cdf").astype(
            int
        )
        return pd.DataFrame(
            {
                "year": np.arange(1, years + 1),
                "planned": planned,
                "failures": failures,
                "replacements": planned + failures,
                "low": low,
                "high": high,
                "spares": spares,
                "cost": planned * self.prices.replace + failures * self.prices.failure,
                "failures_without_plan": without,
            }
        )
