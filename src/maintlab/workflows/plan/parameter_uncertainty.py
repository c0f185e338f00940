"""How sure a plan is, given that its model was fitted to a limited number of records.

Values are drawn from the estimates' asymptotic law, and the chosen and the current policy are evaluated for each draw.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from maintlab.core.results import details_of, show
from maintlab.multistate.analysis.measuring import (
    Method,
    Policy,
    exact_measures,
    measure_model,
    measure_policies,
    policy_text,
    series_for,
)
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.system import System
from maintlab.multistate.inference.fitting import Fit
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.model.wording import short_path
from maintlab.multistate.policy.search.optimum import Optimization
from maintlab.multistate.study import Study, parsed
from maintlab.search import parallel_map

MAX_DRAWS = 100_000
_DRAWS_PER_ITEM = 100
_CANDIDATES = 400
# Below this chance of meeting the limits, a safer policy is looked for: the best one under a draw so unfavourable
# that these shares of the draws are kinder.
_SURE, _UNFAVOURABLE = 0.9, (0.92, 0.99)


@dataclass(frozen=True)
class SaferPolicy:
    parameters: Policy
    objective: float
    chance_of_meeting_limits: float


@dataclass(frozen=True, eq=False)
class ParameterUncertainty:
    """For each draw, the first objective of the chosen policy and its gain on the current one; and the `chance` that it
    meets the limits. `safer` is a policy that meets them more surely."""

    objective: np.ndarray
    gain: np.ndarray
    chance: float | None
    safer: SaferPolicy | None
    undetermined: Sequence[str]
    notices: Sequence[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "draws": len(self.objective),
            "objective": _interval(self.objective),
            "saving": _interval(self.gain),
            "chance_of_meeting_limits": self.chance,
            "safer": self.safer and asdict(self.safer),
        }

    def in_words(self) -> list[str]:
        text = f"Given the uncertainty of the fit, the true figure is {_range_text(self.objective)}"
        if self.gain.any():
            text += f", and the gain on the current policy {_range_text(self.gain)}"
        text += " (95% intervals)."
        if self.chance is not None:
            text += f" The chance that the policy really meets its limits is {chance_text(self.chance)}."
        if self.undetermined:
            names = ", ".join(self.undetermined[:6]) + (", ..." if len(self.undetermined) > 6 else "")
            text += (
                f" Take care: the records cannot determine {names}, so this plan and these intervals may be far out."
            )
        if (safer := self.safer) is None:
            return [text]
        figures = f"{show(safer.objective)}, with a chance of {chance_text(safer.chance_of_meeting_limits)}"
        return [text, f"To be surer, choose {policy_text(safer.parameters)}: {figures}."]


def chance_text(chance: float) -> str:
    # A few hundred draws cannot show certainty.
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _interval(values: np.ndarray) -> dict[str, float]:
    return {"low": float(np.quantile(values, 0.025)), "high": float(np.quantile(values, 0.975))}


def _range_text(values: np.ndarray) -> str:
    return "from {} to {}".format(*map(show, _interval(values).values()))


def propagate(fit: Fit, search: Optimization, draws: int, method: Method) -> ParameterUncertainty | None:
    """None if no draw could be evaluated."""
    problem, solution = details_of(search).problem, details_of(fit).solution
    drawn = details_of(fit).draw(draws, np.random.default_rng(method.seed))
    unknowns = np.array(drawn)[:, solution.unknowns.model.unknown_slots]
    batches = np.array_split(unknowns, math.ceil(draws / _DRAWS_PER_ITEM))

    def outcomes(policy: Policy) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the first objective (to minimise) and how far the limits are broken."""
        work = partial(_measure_draws, solution.study, policy, solution.by_path, problem.measures, method)
        measured = np.concatenate(parallel_map(work, batches, label="Uncertainty"))
        lookup = problem.lookup({name: [value] * draws for name, value in policy.items()}, measured)
        return problem.scores(lookup, draws)[:, 0], problem.excess(lookup, draws)

    first, (score, excess) = problem.objectives[0], outcomes(search.best.parameters)
    current = score if search.current.parameters == search.best.parameters else outcomes(search.current.parameters)[0]
    usable = np.isfinite(score + current)
    if not usable.any():
        return None
    chance = float(np.mean(excess == 0)) if any(limit.measures() for limit in problem.limits) else None
    safer, tried = None, [search.best.parameters]
    for share in _UNFAVOURABLE if search.feasible and method.name == "exact" else ():
        best_chance = safer.chance_of_meeting_limits if safer else chance
        if best_chance is None or best_chance >= _SURE:
            break
        with suppress(TooLargeError):
            unfavourable = Study(parsed(solution.study).with_fitted(drawn[np.argsort(excess)[int(share * draws)]]))
            policy, objective = _best_under(unfavourable, search, method)
            if policy not in tried:
                tried.append(policy)
                if (its_chance := float(np.mean(outcomes(policy)[1] == 0))) > best_chance:
                    safer = SaferPolicy(policy, objective, its_chance)
    notices = [] if usable.all() else [f"{np.sum(~usable)} of {draws} draws of the uncertainty could not be evaluated."]
    undetermined = [
        short_path(path) for path, row in fit.parameters.to_dict("index").items() if row["status"] == "undetermined"
    ]
    gain = (current - score)[usable]
    return ParameterUncertainty(first.sign * score[usable], gain, chance, safer, undetermined, notices)


def _best_under(unfavourable: Study, search: Optimization, method: Method) -> tuple[Policy, float]:
    """Of the policies that meet the limits as fitted, the best that also meets them in this study, or else the nearest;
    and its objective as fitted."""
    problem, columns = details_of(search).problem, details_of(search).columns
    first = problem.objectives[0]
    objectives = np.asarray(columns[first.formula.text])
    ranked = [row for row in np.argsort(first.sign * objectives) if columns["meets limits"][row]][:_CANDIDATES]
    nearest = []
    for rows in np.array_split(ranked, math.ceil(math.sqrt(len(ranked)))):
        policies = [{choice.name: columns[choice.name][row] for choice in problem.choices} for row in rows]
        measured, _ = measure_policies(unfavourable, policies, problem.measures, method)
        excess = problem.excess(problem.lookup(problem.columns(policies), measured), len(rows))
        nearest.append((excess.min(), policies[excess.argmin()], float(objectives[rows[excess.argmin()]])))
        if excess.min() == 0:
            break
    return min(nearest, key=lambda found: found[0])[1:]


def _measure_draws(
    study: Study,
    policy: Policy,
    estimates: Mapping[str, float],
    measures: Sequence[Measure],
    method: Method,
    draws: np.ndarray,
) -> np.ndarray:
    """The measures of one policy for each row of values of the unknowns, whose paths are the keys of `estimates`."""
    model = parsed(study.with_parameters(policy)).model
    slots = model.unknown_slots
    columns = [list(estimates).index(model.numbers[slot].place.path) for slot in slots]

    def filled(unknowns: Sequence[float] | np.ndarray) -> tuple[float, ...]:
        values = np.array(model.values)
        values[slots] = np.asarray(unknowns)[columns]
        return tuple(values.tolist())

    system = System(replace(model, values=filled(list(estimates.values()))), series_for(measures), free=slots)
    found = np.full((len(draws), len(measures)), np.nan)
    for row, values in enumerate(map(filled, draws)):
        with suppress(TooLargeError):  # counted and reported by the caller
            if method.name == "exact":
                found[row] = exact_measures(system.with_values(values), measures)[0]
            else:
                found[row] = measure_model(replace(model, values=values), measures, method)[0]
    return found
