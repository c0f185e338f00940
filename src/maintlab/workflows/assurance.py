"""How sure a plan is, given that its model was fitted to a limited number of records.

Values are drawn from the estimates' asymptotic law, and the chosen and the current policy are evaluated for each draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from maintlab.errors import InputError
from maintlab.multistate.measures import Measure
from maintlab.multistate.measuring import Method, Policy, measure_model, policy_text
from maintlab.multistate.optimum import Optimization
from maintlab.multistate.records.fitting import Fit
from maintlab.multistate.study import Study
from maintlab.results import show
from maintlab.search import parallel_map

MAX_DRAWS = 100_000
_DRAWS_PER_ITEM = 10
# Below this chance of meeting the limits, a safer policy is looked for among this many.
_SURE, _ALTERNATIVES = 0.9, 3


@dataclass(frozen=True, eq=False)
class Assurance:
    """For each draw: the first objective of the chosen policy, its gain on the current one, and whether it meets the
    limits. `safer` is a policy that meets them more surely, with its objective and its chance."""

    objective: np.ndarray
    gain: np.ndarray
    meets_limits: np.ndarray | None
    safer: tuple[Policy, float, float] | None
    notices: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        safer = self.safer and dict(
            zip(("parameters", "objective", "chance_of_meeting_limits"), self.safer, strict=True)
        )
        return {
            "draws": len(self.objective),
            "objective": dict(zip(("low", "high"), _interval(self.objective), strict=True)),
            "saving": dict(zip(("low", "high"), _interval(self.gain), strict=True)),
            "chance_of_meeting_limits": None if self.meets_limits is None else self.meets_limits.mean(),
            "safer": safer,
        }

    def in_words(self) -> list[str]:
        low, high = map(show, _interval(self.objective))
        text = f"Given the uncertainty of the fit, the true figure is from {low} to {high}"
        if self.gain.any():
            text += ", and the gain on the current policy from {} to {}".format(*map(show, _interval(self.gain)))
        text += " (95% intervals)."
        if self.meets_limits is not None:
            text += f" The chance that the policy really meets its limits is {chance_text(self.meets_limits.mean())}."
        if self.safer is None:
            return [text]
        policy, objective, chance = self.safer
        return [
            text,
            f"To be surer, choose {policy_text(policy)}: {show(objective)}, with a chance of {chance_text(chance)}.",
        ]


def chance_text(chance: float) -> str:
    # A few hundred draws cannot show certainty.
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _interval(values: np.ndarray) -> list[float]:
    return np.quantile(values, [0.025, 0.975]).tolist()


def assure(fit: Fit, search: Optimization, draws: int, method: Method) -> Assurance | None:
    problem, solution = search._problem, fit._solution
    points = fit._estimate.draw(draws, np.random.default_rng(method.seed))
    numbers = solution.unknowns.model.numbers
    unknown = solution.unknowns.model.unknown_slots
    values = np.array([solution.unknowns.values(point)[unknown] for point in points])
    paths = [numbers[slot].place.path for slot in unknown]
    batches = [values[low : low + _DRAWS_PER_ITEM] for low in range(0, draws, _DRAWS_PER_ITEM)]

    def outcomes(policy: Policy) -> tuple[np.ndarray, np.ndarray]:
        work = partial(_measure_draws, solution.study, policy, paths, problem.measures, method)
        measured = np.concatenate(parallel_map(work, batches, label="Uncertainty"))
        lookup = problem.lookup({name: [value] * draws for name, value in policy.items()}, measured)
        return problem.scores(lookup, draws)[:, 0], problem.excess(lookup, draws) == 0

    sign, (score, meets) = problem.objectives[0].sign, outcomes(search.best.parameters)
    current = score if search.current.parameters == search.best.parameters else outcomes(search.current.parameters)[0]
    usable = np.isfinite(score + current)
    notices = [f"{np.sum(~usable)} of {draws} draws of the uncertainty could not be evaluated."] * (not usable.all())
    if not usable.any():
        return None
    limited, safer = any(limit.measures() for limit in problem.limits), None
    if limited and search.feasible and meets.mean() < _SURE:
        for policy, objective in _safer_policies(search):
            chance = outcomes(policy)[1].mean()
            safer = (policy, objective, chance) if chance > (safer[2] if safer else meets.mean()) else safer
            if chance >= _SURE:
                break
    if any(interval.status == "undetermined" for interval in fit._intervals.values()):
        notices.append("Some values are undetermined, so the intervals on the plan are rough.")
    return Assurance(sign * score[usable], (current - score)[usable], meets if limited else None, safer, tuple(notices))


def _safer_policies(search: Optimization) -> list[tuple[Policy, float]]:
    """The best policies that keep ever more room under every limit than the chosen one does."""
    problem, tried = search._problem, search.policies
    allowed, first = tried[tried["meets limits"]], problem.objectives[0]

    def lookup_in(rows: Any, side: Any) -> Any:
        return rows[side.text] if side.measures() else side.value(problem.lookup(rows))

    room = np.full(len(allowed), np.inf)
    for limit in (limit for limit in problem.limits if limit.measures()):
        low, high = lookup_in(allowed, limit.low), lookup_in(allowed, limit.high)
        # For a floor such as availability >= 0.99, the room is in what is missing from 1.
        size = np.abs(high) if limit.subject is limit.low else np.minimum(np.abs(low), np.abs(1 - low))
        room = np.minimum(room, np.asarray((high - low) / np.maximum(size, 1e-300)))
    scores, found = first.sign * allowed[first.formula.text].to_numpy(), []
    needed = room[scores.argmin()]
    for _ in range(_ALTERNATIVES):
        if not (roomy := room >= needed + (1 - min(needed, 1)) / 3 + 1e-9).any():
            break
        row = int(np.where(roomy, scores, np.inf).argmin())
        policy = {choice.name: search._columns[choice.name][allowed.index[row]] for choice in problem.choices}
        found.append((policy, first.sign * float(scores[row])))
        needed = room[row]
    return found


def _measure_draws(
    study: Study, policy: Policy, paths: Sequence[str], measures: Sequence[Measure], method: Method, draws: np.ndarray
) -> np.ndarray:
    """The measures of one policy for each row of values of the unknowns, which are named by their paths."""
    model = study.with_parameters(policy)._model
    slots = model.unknown_slots
    columns = [paths.index(model.numbers[slot].place.path) for slot in slots]
    known = tuple(replace(number, fit=False) for number in model.numbers)
    found = np.full((len(draws), len(measures)), np.nan)
    for row, draw in enumerate(draws):
        values = np.array(model.values)
        values[slots] = draw[columns]
        try:
            found[row] = measure_model(replace(model, values=tuple(values.tolist()), numbers=known), measures, method)[
                0
            ]
        except InputError:
            continue  # counted and reported by the caller
    return found
