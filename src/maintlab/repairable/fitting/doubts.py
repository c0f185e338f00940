"""Whether what a fit says of wear could come from what the log, or the model, leaves out.

A list of failures lacks the units that never failed, and each unit's time after its last failure. Both are time without
a failure, most of it late in life, so leaving them out invents wear. The check puts a plausible amount back and fits
again. Records with dates run on to the log's last date, and others for one mean time between failures. If the units
that failed did so c times on average, a Poisson law of mean m gives c = m / (1 - exp(-m)), and 1 / (exp(m) - 1) units
should have survived for each of them.

Differences between units do the opposite. Weak units fail again and again, which a model without frailty can explain
only by a failure rate that is high just after a repair, and so falls with age.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.estimation import likelihood_ratio_p
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History
from maintlab.repairable.fitting.maximum import Problem
from maintlab.repairable.model.baselines import baseline_named
from maintlab.repairable.model.effects import effect_named
from maintlab.repairable.model.virtual_age import REPAIR, Model

# Less added time than this share of the log's changes nothing.
_NEGLIGIBLE = 0.05


def doubt_of_wear(model: Model, history: History) -> list[str]:
    """A warning, if the model wears and the completed log would show much less of that."""
    if not model.law.rises or len(history.units) < 2 or model.form.hidden:
        return []
    open_ended, missing = stops_at_failures(history), missing_units(history)
    longer = _with_survivors(_run_on(history) if open_ended else history, missing)
    if longer.gap[longer.watched].sum() < (1 + _NEGLIGIBLE) * history.gap[history.watched].sum():
        return []
    form = replace(model.form, baseline=baseline_named("weibull"))
    given, completed = (Problem(form, each).solve(thorough=False) for each in (history, longer))
    level = Problem(form, longer, {"shape": 1.0}).solve(thorough=False)
    before, after = float(given.values[1]), float(completed.values[1])
    if not math.isfinite(given.loglik + completed.loglik + level.loglik) or before <= 1:
        return []
    clear = after > 1 and likelihood_ratio_p(completed.loglik, level.loglik, 1) < 0.05
    if after - 1 > (0.5 if clear else 0.75) * (before - 1):
        return []
    lacks, remedy = [], []
    if open_ended:
        lacks.append("each unit's time after its last failure")
        remedy.append(f"the end of observation ({option('until')})")
    if missing > 0:
        lacks.append(f"the units that never failed (perhaps {missing:,})")
        remedy.append(f"the whole fleet ({option('register')}, or its number in {option('fleet')})")
    return [
        f"{'Much of the' if clear else 'The'} wear may not be real. The log seems to lack {' and '.join(lacks)}. With "
        f"that put back, the Weibull shape falls from {about(before, 0.1)} to {about(after, 0.1)}, where 1 means no "
        f"wear. Before acting, give {' and '.join(remedy)}."
    ]


def doubt_of_likeness(problem: Problem, model: Model, loglik: float) -> list[str]:
    """A warning, if a falling failure rate is better explained by differences between units."""
    form, history = problem.form, problem.history
    if not model.law.falls or form.frailty or form.hidden or form.effects[FAILURE].name == "abao":
        return []
    rival = replace(form, actions=((REPAIR, effect_named("abao")), *form.actions[1:]), frailty=True)
    gain = Problem(rival, history).solve(thorough=False).loglik - loglik if len(history.units) > 2 else -math.inf
    if not gain > len(rival.names) - len(form.names):
        return []
    return [
        "The falling failure rate may not be real. The log is better explained by units that differ, with repairs that "
        f"restore nothing. Try {option('frailty', True)} with {option('repair', 'abao')}."
    ]


def stops_at_failures(history: History) -> bool:
    """Whether no record has an end, and most stop at a failure or a preventive action."""
    last = history.action[history.last]
    return bool(not history.ended and np.mean(last != NO_ACTION) > 0.5 and (last == FAILURE).any())


def missing_units(history: History) -> int:
    """How many more units than are listed should have survived, if hardly any that are listed did."""
    failed = np.count_nonzero(history.per_unit(history.failed))
    if history.whole_fleet or failed < 0.9 * len(history.units):
        return 0
    mean = history.failures / failed
    # Beyond as many again, the guess would be wild.
    if mean <= 2 * math.log(2):
        return len(history.units)
    rate = brentq(lambda m: m / -math.expm1(-m) - mean, 0.5, mean + 1)
    missing = round(failed / -math.expm1(-rate)) - len(history.units)
    # A record that has an end was kept for the unit's sake, so a small shortfall of survivors is chance.
    return missing if missing > (2 * math.sqrt(max(missing, 0)) if history.ended else 0) else 0


def _run_on(history: History) -> History:
    ends = history.origin + history.end
    more = ends.max() - ends if history.calendar else history.gap[history.watched].sum() / history.failures
    longer, added = history.extended(np.zeros(1), history.x[history.last][:, None])
    longer.time[added[:, 0]] += more
    return longer


def _with_survivors(history: History, count: int) -> History:
    """With copies of so many units, less their failures."""
    size = len(history.units)
    copied = np.linspace(0, size, count, endpoint=False).astype(int)
    rows = np.flatnonzero(np.isin(history.unit, copied))
    both = history.take(np.append(np.arange(len(history)), rows))
    both.unit[len(history) :] = size + np.searchsorted(copied, history.unit[rows])
    both.action[len(history) :] = np.where(history.action[rows] == FAILURE, NO_ACTION, history.action[rows])
    return replace(
        both, units=[*history.units, *[""] * count], origin=np.append(history.origin, history.origin[copied])
    )
