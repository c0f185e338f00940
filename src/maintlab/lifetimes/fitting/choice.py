"""Which laws are fitted, their ranking by AIC, and the doubts that a fit must state."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import pdtr

from maintlab.core.errors import InputError
from maintlab.core.options import one_of
from maintlab.core.wording import option
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.forms import SHAPES, TITLES
from maintlab.lifetimes.fitting.likelihood import terms_of
from maintlab.lifetimes.fitting.model import LawFit, Model, fit_other, fit_weibull

BEST = "best"
CLEARLY_BETTER = 6.0  # in AIC
_FEWEST_FAILURES = {"bertholon": 10, "mixture": 15}  # to be ranked unasked
_FEWEST_FOR_A_SHAPE = 3  # in one of several modes
_MOST_TERMS = 60_000  # beyond which ranking every law would take minutes


def fit_laws(
    lives: Lives, laws: Sequence[str], shape: float | None, accelerates: bool, level: float
) -> tuple[str, dict[str, Model], list[str]]:
    """The law to report, all that were fitted from the lowest AIC up, and notices."""
    laws = [one_of(name.casefold().replace("-", "_"), "law", (*TITLES, BEST)) for name in laws]
    _check_enough(lives, laws, shape)
    parts = [lives.of_mode(index) for index in range(len(lives.modes))] or [lives]
    rare = [len(parts) > 1 and part.failures < _FEWEST_FOR_A_SHAPE and not shape for part in parts]
    weibulls = [fit_weibull(part, terms_of(part), shape=shape) for part in parts]
    notices = [
        f"Mode '{mode}' has too few failures to show a shape, so its hazard was taken as constant."
        for mode, few in zip(lives.modes, rare, strict=False)
        if few
    ]
    names = laws
    if shape:
        names = ["weibull"]
    elif BEST in laws or (not laws and len(weibulls[0].likelihood.terms.ages) <= _MOST_TERMS):
        fewest = min((part.failures for part, few in zip(parts, rare, strict=True) if not few), default=0)
        names = [name for name in TITLES if fewest >= _FEWEST_FAILURES.get(name, 0)]
    elif not laws:
        names = ["weibull"]
        notices.append(f"The table is long, so no other law was tried. To rank them all, give {option('law', BEST)}.")

    def fitted(name: str, weibull: LawFit) -> LawFit:
        return weibull if name == "weibull" else fit_other(name, weibull, accelerates)

    models = {
        name: Model([fitted("exponential" if few else name, w) for w, few in zip(weibulls, rare, strict=True)], level)
        for name in dict.fromkeys(names)
    }
    ranked = sorted((name for name in models if math.isfinite(models[name].aic)), key=lambda name: models[name].aic)
    chosen = ranked[0] if laws and ranked else "weibull"
    if chosen not in ranked:
        raise InputError("This law cannot produce these lives", f"Try another with {option('law')}", lives.file)
    if lives.failures and not shape and chosen != "exponential":
        for weibull in (weibull for weibull, few in zip(weibulls, rare, strict=True) if not few):
            _check_shape(weibull)
    return chosen, {name: models[name] for name in ranked}, notices


def _ask_for_shape(lives: Lives, cause: str) -> InputError:
    remedy = (
        f"State the Weibull shape that such parts are known to have, as in {option('shape', 2)}: 1 is failure by "
        "chance, and 2 to 4 is wear"
    )
    return InputError(cause, remedy, lives.file, argument="shape", choices=(1, 1.5, 2, 3, 4))


def _check_enough(lives: Lives, laws: Sequence[str], shape: float | None) -> None:
    if shape and set(laws) - {"weibull"}:
        raise InputError(f"{option('shape')} is that of a Weibull law", f"Leave out {option('law')}", argument="law")
    if not lives.failures and not shape:
        raise _ask_for_shape(lives, "No unit has failed, so only a bound on life can be given")
    if not lives.failures and lives.covariates.names:
        raise InputError("No unit has failed, so covariates can show no effect", "Leave them out", lives.file)
    if lives.failures and not (lives.low > lives.entry).any():
        cause = "No unit was ever seen working, so nothing shows how long units last"
        raise InputError(cause, "Add the units that were found good", lives.file)


def _check_shape(weibull: LawFit) -> None:
    lives, shape = weibull.lives, weibull.maximum.values[1]
    ages = np.concatenate([lives.low[lives.low > 0], lives.high[lives.failed]])
    if lives.failures < 2 or ages.min() == ages.max() or shape > 0.999 * SHAPES[1]:
        which = "One failure" if lives.failures < 2 else "Failures that could all be at one age"
        raise _ask_for_shape(lives, f"{which} cannot show how risk changes with age")


def doubts(lives: Lives, law: str, models: dict[str, Model]) -> list[str]:
    """What could change a decision that rests on this fit."""
    model, best = models[law], next(iter(models))
    found = list(lives.warnings)
    if not model.maximum.converged and lives.failures:
        found.append("The fit did not converge. Try a law with fewer parameters, or fewer covariates.")
    if (gain := model.aic - models[best].aic) > CLEARLY_BETTER:
        found.append(
            f"The {TITLES[best]} law fits clearly better than the {TITLES[law]} (its AIC is {gain:,.0f} lower). "
            f"To use it, give {option('law', best)}."
        )
    if lives.failed.all():
        found.append(
            "Every unit in the table has failed. If others are still running, or were taken out unfailed, add them: "
            "without them life looks too short."
        )
    found += _unsupported_effects(lives)
    first = float(lives.entry.min())
    if first > 0 and lives.failures and model.lifetime(lives.covariates.reference).survival(first) < 0.9:
        found.append(f"No unit was seen before age {lives.age(first)}, so the B10 life rests on the law alone.")
    if lives.unrecorded:
        date, ages = lives.unrecorded
        expected = lives.count @ model.lifetime(lives.covariates.values).cumulative_hazard(ages)
        if pdtr(lives.count[lives.failed].max(), expected) < 0.005:
            found.append(
                f"No failure is on record before {date}, though about {expected:,.0f} would be expected. If the "
                f"records began late, life looks too long: give their first day with {option('since')}."
            )
    return found


def _unsupported_effects(lives: Lives) -> list[str]:
    """Where every failure has the least or the greatest value of a covariate, its best effect is endless."""
    x = lives.covariates.values
    if not x.size:
        return []
    lopsided = (x[lives.failed].max(axis=0) == x.min(axis=0)) | (x[lives.failed].min(axis=0) == x.max(axis=0))
    return [
        f"The failures are all on one side of the covariate '{name}', so its effect has only a bound. Trust the end "
        "of its interval that is nearer to no effect, and not its value."
        for name in np.array(lives.covariates.names)[lopsided]
    ]
