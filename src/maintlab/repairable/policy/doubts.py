"""What could overturn a plan: too little evidence of wear, or another model that the log supports as well."""

import math
from collections.abc import Iterator
from dataclasses import replace

from maintlab.core.rounding import percent
from maintlab.core.wording import command, option
from maintlab.repairable.data.clock import Timescale
from maintlab.repairable.data.history import FAILURE, History
from maintlab.repairable.fitting.findings import NO_WEAR
from maintlab.repairable.fitting.fit import Fit
from maintlab.repairable.fitting.residuals import checked_track
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.cycles import SEARCH, Cycles, warm_up
from maintlab.repairable.policy.policies import Groups, Policy, best_period, fleet_cost

_PATHS, _GROUPS = 1000, 3
# A plan that costs this much more than a rival model's own is another decision.
_REGRET = 0.05


def weak_evidence(
    cycles: Cycles, policies: list[Policy], best: Policy, fit: Fit | None, history: History | None
) -> Iterator[str]:
    model = cycles.model
    if best.kind == "never":
        return
    if history is not None and history.offset:
        yield (
            f"An overhaul is taken to cost the same whatever the unit's {history.offset[4:-1]}. If larger units cost "
            f"more, {command('repairs rank')} shows where renewal buys the most."
        )
    if fit is not None and model.law.rises and model.baseline in NO_WEAR:
        name, neutral = NO_WEAR[model.baseline]
        if fit.parameters.at[name, "low"] < neutral:
            yield f"Overhauls may gain nothing: the log does not prove wear ({name} could be {neutral:g})."
    period = next(policy for policy in policies if policy.name == "periodic").levels[0]
    if history is not None and (cycles.exact or model.form.effects[FAILURE].name == "ara-1"):
        oldest = float(checked_track(model, history).age.max() if cycles.exact else history.time.max())
        if oldest < period < math.inf:
            seen = history.timescale.span(oldest)
            yield f"The best period is beyond any age in the log ({seen}), where the model is a guess."


def rival_plans(
    cycles: Cycles, groups: Groups, policies: list[Policy], rivals: list[Model], timescale: Timescale
) -> list[str]:
    """A warning if, under a model that fits about as well, the best period would be a costly one."""
    period = float(next(policy for policy in policies if policy.name == "periodic").levels[0])
    groups, found = Groups.of(groups.factors, groups.shares, groups.redrawn, _GROUPS), []
    for rival in rivals:
        model = rival if rival.preventive else replace(rival, preventive=cycles.model.preventive)
        if cycles.life is None and warm_up(model, cycles.action) is None:
            continue
        theirs = Cycles(model, cycles.action, cycles.costs, cycles.life, cycles.seed)
        own = best_period(theirs, _PATHS, groups)
        regret = fleet_cost(theirs, groups, "every", period, _PATHS, SEARCH)[0] / max(own.cost, 1e-300) - 1
        if regret > _REGRET:
            advice = "not to overhaul" if math.isinf(own.level) else f"to overhaul every {timescale.span(own.level)}"
            saving = f", which would save {percent(regret / (1 + regret))}" if regret < 10 else ""
            found.append(
                f"If a repair {model.form.effects[FAILURE].in_words} ({model.repair}), it is best {advice}{saving}."
            )
    if not found:
        return []
    lead = "The log cannot tell what a repair does, and that changes the plan."
    return [" ".join([lead, *found, f"If you know, give {option('repair')}."])]
