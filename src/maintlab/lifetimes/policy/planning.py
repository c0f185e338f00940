"""From a fitted law and two costs to a plan, with its uncertainty and its doubts."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import number, positive
from maintlab.core.results import details_of
from maintlab.core.rounding import about, percent
from maintlab.core.wording import option
from maintlab.lifetimes.data.clock import DAYS, YEAR
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.fit import PLANNED_CORRECTED_BELOW, Fit
from maintlab.lifetimes.fitting.forms import TITLES
from maintlab.lifetimes.fitting.study import round_number
from maintlab.lifetimes.policy.outlook import Outlook
from maintlab.lifetimes.policy.plan import Details, Plan
from maintlab.lifetimes.policy.replacement import CostCurve, Prices

_DRAWS = 400
_AS_GOOD = 2.0  # in AIC
_OLDEST_IN_YEARS = 150


@dataclass(frozen=True)
class Terms:
    """What the user asks for, checked. `discount` is a share a year."""

    replace_cost: float
    failure_cost: float
    discount: float
    age: float | None
    years: int
    per_year: float | None
    service_level: float
    currency: str | None
    seed: int


def yearly_rate(discount: float | str) -> float:
    """0.04, "4%" or "4% per year"."""
    if isinstance(discount, str):
        text = discount.strip().removesuffix("per year").strip()
        try:
            discount = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            raise InputError(
                f"{option('discount', discount)} is not a rate", "Write it like 4%", argument="discount"
            ) from None
    if number(discount, "discount", 0) >= 1:
        remedy = "Give a share for each year, such as 0.04 or 4%"
        raise InputError(f"{option('discount')} is {percent(discount, 0)} a year", remedy, argument="discount")
    return float(discount)


def plan_for(fit: Fit, terms: Terms) -> Plan:
    details, rng = details_of(fit), np.random.default_rng(terms.seed)
    lives, model, x = details.lives, details.model, details.lives.covariates.reference
    corrected = details.corrected if fit.failures < PLANNED_CORRECTED_BELOW else None
    values = model.values if corrected is None else corrected
    lifetime = model.lifetime(x, values)
    year, is_year, assumed = _year(lives, terms, lifetime.quantile(0.5))
    prices = Prices(terms.replace_cost, terms.failure_cost, math.log1p(terms.discount) / year)
    curve, draws = CostCurve(lifetime, prices), model.draws(_DRAWS if lifetime.is_simple else _DRAWS // 2, rng)
    others = [CostCurve(model.lifetime(x, row), prices, 40) for row in draws]
    age = terms.age or curve.best_age
    ages, savings = np.array([other.best_age for other in others]), np.array([_saving(other, age) for other in others])
    could_save = savings if age < math.inf else np.array([_saving(other, other.best_age) - 0.01 for other in others])
    ends = [(1 - model.level) / 2, (1 + model.level) / 2]
    age_low, age_high = np.quantile(ages, ends, method="nearest").tolist()
    outlook = Outlook(lives, model, values, draws, prices, year, is_year, terms.age)
    laws = _under_other_laws(fit, prices, age)
    chance = float(np.mean(could_save > 0))
    warnings = [*fit.warnings, *_doubts(fit, terms, curve, age, chance), *_law_doubts(fit, laws)]
    notices = list(fit.notices)
    # A guess at the length of a year moves the age only through the discount.
    warnings += assumed if terms.discount else []
    if corrected is not None:
        warnings.append(
            f"With {fit.failures} failures the fitted shape is too high, so the plan uses one corrected for that bias."
        )
    if terms.discount:
        notices.append(f"Costs are discounted at {percent(terms.discount, 0)} a year. Those of each year are not.")
    if is_year and lives.today is None and lives.in_service.any() and age < math.inf:
        notices.append(
            f"The ages were taken as today's. If they are those of another day, give it with {option('as_of')}."
        )
    return Plan(
        age=age if age < math.inf else None,
        age_low=min(age_low, curve.best_age),
        age_high=max(age_high, curve.best_age),
        cost_rate=float(curve(age)),
        run_to_failure=curve.run_to_failure,
        saving=_saving(curve, age),
        saving_low=float(np.quantile(savings, ends[0])),
        saving_high=float(np.quantile(savings, ends[1])),
        chance_it_pays=chance,
        survivors=outlook.survivors(),
        years=outlook.years(terms.years, terms.service_level, rng),
        groups=outlook.by_covariates(),
        laws=laws,
        per_year=year,
        fit=fit,
        warnings=tuple(warnings),
        notices=tuple(notices),
        _details=Details(outlook, curve, others, terms.service_level, terms.currency, tuple(assumed)),
    )


def _saving(curve: CostCurve, age: float) -> float:
    return 1 - float(curve(age)) / max(curve.run_to_failure, 1e-300) if age < math.inf else 0.0


def _year(lives: Lives, terms: Terms, median: float) -> tuple[float, bool, list[str]]:
    """The age gained in a year or, if that is unknown, in some other period; which of them; and what was assumed."""
    if terms.per_year is not None:
        return positive(terms.per_year, "per_year"), True, []
    remedy = f"give the {lives.time_unit or 'age'} that a unit gains in a year with {option('per_year')}"
    if lives.time_unit in DAYS:
        always = lives.time_unit == "hours" and "installed" not in lives.columns
        assumed = [f"Units were taken to run all year, which is 8,766 hours. If not, {remedy}."] if always else []
        return YEAR / DAYS[lives.time_unit], True, assumed
    if not lives.time_unit and lives.oldest <= _OLDEST_IN_YEARS:
        return 1.0, True, [f"The ages were taken to be in years. If they are not, {remedy}."]
    if terms.discount:
        raise InputError("A discount needs the length of a year", remedy.capitalize(), lives.file, argument="per_year")
    return round_number(min(median, lives.oldest) / 5), False, [f"For years and dates in place of periods, {remedy}."]


def _under_other_laws(fit: Fit, prices: Prices, age: float) -> pd.DataFrame:
    details, rows = details_of(fit), []
    for name, model in details.models.items():
        # A law of many parts can follow the chance pattern of a few failures.
        supported = len(model.fits[0].form.parameters) <= max(2, fit.failures / len(model.fits) / 10)
        if name == fit.law or (supported and model.aic <= fit.aic + _AS_GOOD):
            curve = CostCurve(model.lifetime(details.lives.covariates.reference), prices)
            rows.append((name, curve.best_age, _saving(curve, curve.best_age), _saving(curve, age)))
    return pd.DataFrame(rows, columns=["law", "age", "saving", "saving_of_plan"])


def _doubts(fit: Fit, terms: Terms, curve: CostCurve, age: float, chance: float) -> list[str]:
    lives, found = details_of(fit).lives, []
    if terms.failure_cost <= terms.replace_cost:
        return [f"A failure costs no more than a replacement. {option('failure_cost')} includes the new part."]
    if not fit.failures:
        found.append(
            "No unit has failed, so the plan rests on the shortest life that the records allow. The true life may be "
            "far longer, and then these replacements save nothing."
        )
    elif age == math.inf and chance >= 0.1:
        found.append(
            f"The records leave a chance of {percent(chance)} that replacing at some age would save 1% or more."
        )
    elif age < math.inf and chance < 0.9 and not terms.age:
        found.append(f"The records leave a chance of {percent(1 - chance)} that this plan costs more than it saves.")
    if age < math.inf and not terms.age and _saving(curve, age) < 0.01:
        found.append("The saving is under 1%, so running to failure is about as good.")
    if lives.oldest < age < math.inf:
        found.append(
            f"No unit was seen beyond {lives.age(lives.oldest)}, so the age of replacement rests on the law alone."
        )
    if terms.age:
        best = curve.best_age
        better = (
            f"at {lives.age(best)}, which saves {percent(_saving(curve, best))}" if best < math.inf else "at failure"
        )
        found.append(f"The age {about(age, 0)} was stated. The cheapest plan is to replace {better}.")
    return found


def _law_doubts(fit: Fit, laws: pd.DataFrame) -> list[str]:
    """Another law that fits as well matters if this plan would then lose 5% of the cost, against that law's own."""
    regret = laws.saving - laws.saving_of_plan - (laws.saving - laws.saving_of_plan)[laws.law == fit.law].sum()
    if not len(laws) or regret.max() < 0.05:
        return []
    rival = laws.loc[regret.idxmax()]
    advice = f"at {details_of(fit).lives.age(rival.age)}" if rival.age < math.inf else "only at failure"
    return [
        f"The {TITLES[rival.law]} law fits about as well or better, and would replace {advice}. If it is the true one, "
        f"this plan costs {percent((1 - rival.saving_of_plan) / (1 - rival.saving) - 1)} more than that."
    ]
