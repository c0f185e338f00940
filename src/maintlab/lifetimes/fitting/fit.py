"""The fitted lifetime law, as users see it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maintlab.core.files import FilePath, refuse_overwrite, write_atomically
from maintlab.core.options import number
from maintlab.core.results import Result, Table, details_of
from maintlab.core.rounding import about, percent
from maintlab.core.wording import option
from maintlab.estimation import Interval
from maintlab.lifetimes.data.columns import ROLES
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting import estimates
from maintlab.lifetimes.fitting.forms import TITLES
from maintlab.lifetimes.fitting.model import Model
from maintlab.lifetimes.fitting.study import study_text
from maintlab.tables.cells import listed, quoted

CORRECTED_BELOW = 50  # failures; with more, the shape's bias is under 3%
PLANNED_CORRECTED_BELOW = 10


@dataclass(frozen=True, eq=False)
class Details:
    """`models` has each law that was fitted, from the lowest AIC up, and `model` is the one reported."""

    lives: Lives
    model: Model
    models: dict[str, Model]
    life_ratios: bool
    percents: tuple[float, ...]

    @cached_property
    def parts(self) -> list[Model]:
        return [Model([fit], self.model.level) for fit in self.model.fits] if self.lives.modes else [self.model]

    @cached_property
    def corrected(self) -> np.ndarray | None:
        """The model's values with the bias taken out of each Weibull shape that rests on few failures."""
        fits = self.model.fits
        few = [fit.has_free_shape and fit.lives.failures < CORRECTED_BELOW for fit in fits]
        values = [fit.corrected() if chosen else fit.maximum.values for fit, chosen in zip(fits, few, strict=True)]
        return np.concatenate(values) if any(few) else None


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A lifetime law fitted to life data. Each estimate has a `value`, and the `low` and `high` of its interval.

    With covariates, the law and the lives are those of the `reference` unit. With no failure there are only lower
    bounds, and each `value` is NaN.

    Attributes
    ----------
    law : str
        The law that is reported.
    loglik, aic : float
        The maximum of the log-likelihood, and Akaike's criterion.
    converged : bool
        Whether the search reached that maximum.
    units, failures : int
        How many the table holds.
    time_unit : str
        What the ages count; empty if the table does not say.
    columns : dict of str to str
        The column that was taken for each argument.
    warnings : tuple of str
        Doubts that could change a decision.

    Examples
    --------
    >>> fit = maintlab.life.fit(maintlab.example("bearings").files[0], law="weibull")
    >>> fit.b10.low < fit.b10.value < fit.b_life(50).value
    True
    """

    law: str
    loglik: float
    aic: float
    converged: bool
    units: int
    failures: int
    time_unit: str
    columns: dict[str, str]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    _details: Details = field(repr=False)

    @cached_property
    def parameters(self) -> dict[str, Interval]:
        """The maximum-likelihood estimates. `coef.NAME` is a log hazard ratio, and `life_ratio.NAME` a factor on life.

        With several failure modes, each name follows that of its mode, as in `seal.shape`.
        """
        details = self._details
        found = [estimates.parameters_of(part, details.life_ratios) for part in details.parts]
        return estimates.by_mode(details.lives.modes, found)

    @cached_property
    def corrected(self) -> dict[str, float] | None:
        """With fewer than 50 failures, the Weibull parameters and `b10` without the shape's bias; otherwise None."""
        details, values = self._details, self._details.corrected
        if values is None:
            return None
        found = [
            {name: float(quantity(own)) for name, quantity in estimates.quantities(fit, details.life_ratios).items()}
            for fit, own in details.model.split(values)
        ]
        b10 = details.model.lifetime(details.lives.covariates.reference, values).quantile(0.1)
        return {**estimates.by_mode(details.lives.modes, found), "b10": b10}

    @property
    def reference(self) -> dict[str, float | str]:
        """The covariates of the unit that the results describe."""
        return self._details.lives.covariates.described(self._details.lives.covariates.reference)

    def b_life(self, percent: float, at: Mapping[str, object] | None = None) -> Interval:
        """The age by which this percentage of units has failed, `at` other covariates if they are given."""
        x = self._details.lives.covariates.point(at or {})
        return estimates.b_life(self._details.model, number(percent, "percent", 1e-6, 99.9999), x)

    @cached_property
    def b10(self) -> Interval:
        """The age by which a tenth of the units have failed."""
        return self.b_life(10)

    @cached_property
    def b_lives(self) -> dict[float, Interval]:
        """The B-lives that were asked for, by their percentage."""
        return {share: self.b10 if share == 10 else self.b_life(share) for share in self._details.percents}

    @cached_property
    def mean_life(self) -> Interval:
        """The mean age at failure."""
        model, x = self._details.model, self._details.lives.covariates.reference
        return model.interval(lambda values: model.lifetime(x, values).mean())

    def survival(self, ages: ArrayLike, at: Mapping[str, object] | None = None) -> np.ndarray:
        """The chance that a new unit outlives each age."""
        return self._details.model.lifetime(self._details.lives.covariates.point(at or {})).survival(ages)

    def hazard(self, ages: ArrayLike, at: Mapping[str, object] | None = None) -> np.ndarray:
        """The rate of failure among the units that reach each age."""
        return self._details.model.lifetime(self._details.lives.covariates.point(at or {})).hazard(ages)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """Each law that was fitted, from the lowest AIC up, with its B10 life."""
        models, x = self._details.models, self._details.lives.covariates.reference
        least = min(model.aic for model in models.values())
        rows = [
            (name, len(m.values), m.maximum.loglik, m.aic, m.aic - least, m.lifetime(x).quantile(0.1))
            for name, m in models.items()
        ]
        return pd.DataFrame(rows, columns=["law", "parameters", "loglik", "aic", "delta_aic", "b10"])

    @cached_property
    def modes(self) -> pd.DataFrame:
        """For each failure mode: its failures, the share of units that it ends, and the B10 life if it were cured."""
        lives, model = self._details.lives, self._details.model
        lifetime, rows = model.lifetime(lives.covariates.reference), []
        for index, mode in enumerate(lives.modes):
            cured = lifetime.without(index).quantile(0.1)
            rows.append((mode, model.fits[index].lives.failures, lifetime.share_of(index), cured))
        return pd.DataFrame(rows, columns=["mode", "failures", "share", "b10_without"])

    def save(self, path: FilePath) -> None:
        """Write the law as a study, for `maintlab.evaluate` and for inspections and rules of your own."""
        lives = self._details.lives
        refuse_overwrite(path, [lives.file])
        write_atomically(path, study_text(lives, self._details.model.lifetime(lives.covariates.reference)))

    def _content(self) -> dict[str, Any]:
        plain = (
            "law",
            "loglik",
            "aic",
            "converged",
            "units",
            "failures",
            "time_unit",
            "parameters",
            "corrected",
            "b10",
        )
        return {
            **{name: getattr(self, name) for name in plain},
            "b_lives": {f"{share:g}": life for share, life in self.b_lives.items()},
            **{name: getattr(self, name) for name in ("mean_life", "ranking", "modes", "reference", "columns")},
            "level": self._details.model.level,
            "unused": self._details.lives.unused,
            "warnings": self.warnings,
        }

    def blocks(self) -> Sequence[str | Table]:
        return [*self.warnings, "\n".join(lead_of(self)), *tables_of(self), reading_of(self._details.lives)]


def in_words(lives: Lives, life: Interval) -> str:
    if life.status == "lower bound":
        return f"at least {lives.age(life.low)}"
    high = about(life.high) if life.high < 1e6 * life.value else "no limit"
    return f"{lives.age(life.value, estimates.half_width(life))} ({about(life.low)} to {high})"


def lead_of(fit: Fit) -> list[str]:
    """The answer in plain words."""
    details = details_of(fit)
    lives, model, level = details.lives, details.model, percent(details.model.level, 0)
    whose = f"For a unit with {lives.covariates.in_words(lives.covariates.reference)}, the" if fit.reference else "The"
    lines = [
        f"{whose} B10 life, by which a tenth have failed, is {in_words(lives, fit.b10)}. "
        f"The mean life is {in_words(lives, fit.mean_life)}."
    ]
    if not fit.failures:
        scale, shape = fit.parameters["scale"].low, fit.parameters["shape"].value
        usual = lives.age(scale * (-math.log1p(-model.level)) ** (1 / shape))
        return [
            *lines,
            f"None of the {fit.units:,} units has failed, so these are bounds with {level} confidence, if the Weibull "
            f"shape is {shape:g} (Weibayes). Were the first failure to come now, the scale would be {usual}.",
        ]
    lines += _ageing(fit)
    law = f"The {TITLES[fit.law]} law" + (f", for each of {len(lives.modes)} failure modes," if lives.modes else "")
    lines.append(f"{law} was fitted to {lives.in_words}. Ranges are {level} intervals.")
    if fit.corrected:
        shape_is = f"the shape is {about(fit.corrected['shape'])} and " if "shape" in fit.corrected else ""
        lines.append(
            f"Few failures make the fitted shape too high. Corrected for that bias, {shape_is}the B10 life is "
            f"{lives.age(fit.corrected['b10'])}."
        )
    if fit.mean_life.value > lives.oldest:
        lines.append(f"No unit was seen beyond {lives.age(lives.oldest)}, so the mean life rests on the law alone.")
    return lines


def _ageing(fit: Fit) -> list[str]:
    shape = fit.parameters.get("shape")
    if shape is None or fit.law != "weibull" or shape.status == "stated":
        return []
    if shape.low > 1:
        return ["The units wear out: their risk rises with age."]
    if shape.high < 1:
        return ["Risk falls with age, which points to faults of manufacture or fitting, or to a mixed fleet."]
    return ["The records do not show whether risk rises with age: the shape could be 1."]


def tables_of(fit: Fit) -> list[Table]:
    def cells(interval: Interval) -> list[float]:
        return [interval.value, interval.low, interval.high if interval.high < 1e100 else math.inf]

    named = {**fit.parameters, **{f"B{share:g} life": life for share, life in fit.b_lives.items()}}
    corrected = {"B10 life" if name == "b10" else name: value for name, value in (fit.corrected or {}).items()}
    rows = [
        [name, *cells(interval), *([corrected.get(name)] if corrected else [])]
        for name, interval in {**named, "mean life": fit.mean_life}.items()
    ]
    tables = [Table("Estimates", ["", "value", "low", "high", *(["corrected"] if corrected else [])], rows)]
    if effects := [[name.replace("coef.", ""), *np.exp(cells(i))] for name, i in named.items() if "coef." in name]:
        tables.append(
            Table("Factor on the hazard, for one more of each covariate", ["", "value", "low", "high"], effects)
        )
    if len(fit.modes):
        rows = [[mode, count, percent(share), life] for mode, count, share, life in fit.modes.to_numpy()]
        tables.append(
            Table("Failure modes", ["mode", "failures", "ends this share of lives", "B10 life if cured"], rows)
        )
    if len(fit.ranking) > 1:
        rows = [[TITLES[r.law], r.parameters, round(r.delta_aic, 1), r.b10] for r in fit.ranking.itertuples()]
        title = "Laws, best first (an AIC within 2 of the best is as good)"
        tables.append(Table(title, ["law", "parameters", "AIC above the best", "B10 life"], rows))
    return tables


def reading_of(lives: Lives) -> str:
    """Which column was taken for what."""
    taken = "; ".join(f"{quoted(column)} as {ROLES[role]}" for role, column in lives.columns.items())
    unused = f" Not used: {listed(lives.unused, 20)}. Name any that may act on life with {option('covariates')}."
    return f"Columns: {taken}." + (unused if lives.unused else "")
