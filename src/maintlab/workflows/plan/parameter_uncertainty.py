"""How sure a plan is, given that its model was fitted to a limited number of records.

Values are drawn as the fit's uncertainty allows, and the chosen and the current policy are evaluated for each draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.core.results import details_of
from maintlab.multistate.inference.fitting import Fit
from maintlab.multistate.model.wording import policy_in_words, short_path, value_in_words
from maintlab.multistate.policy.search.confidence import UnderDraws
from maintlab.multistate.policy.search.optimum import Candidate, Optimization, chance_in_words
from maintlab.multistate.study import parsed

# Where the study asks for no confidence, a chosen policy less sure than this gets a warning, and a surer one is named.
_SURE = 0.9


@dataclass(frozen=True, eq=False)
class ParameterUncertainty:
    """For each draw, the first objective of the chosen policy and its gain on the current one; and the `chance` that it
    meets the limits. `safer` is a policy that meets them more surely."""

    search: Optimization
    objective: np.ndarray
    gain: np.ndarray
    chance: float | None
    safer: Candidate | None
    undetermined: Sequence[str]
    notices: Sequence[str]

    @property
    def errors(self) -> tuple[float, float]:
        """Half the widths of the intervals of the objective and of the gain."""
        first, second = (float(np.ptp(list(_interval(values).values()))) / 2 for values in (self.objective, self.gain))
        return first, second

    def to_dict(self) -> dict[str, Any]:
        safer = self.safer and {
            "parameters": self.safer.parameters,
            "objective": self.safer.measures[self._formula],
            "chance_of_meeting_limits": self.safer.chance,
        }
        return {
            "draws": len(self.objective),
            "objective": _interval(self.objective),
            "saving": _interval(self.gain),
            "chance_of_meeting_limits": self.chance,
            "safer": safer,
        }

    @property
    def _formula(self) -> str:
        return details_of(self.search).problem.objectives[0].formula.text

    def _worded(self, value: float, error: float) -> str:
        return value_in_words(self._formula, value, parsed(details_of(self.search).problem.study).model, error or None)

    def in_words(self) -> str:
        figure, gain = (
            "between {} and {}".format(*(self._worded(end, error) for end in _interval(values).values()))
            for values, error in zip((self.objective, self.gain), self.errors, strict=True)
        )
        text = f"The records are limited, so the true figure is probably {figure}"
        text += f", and the gain on the current policy {gain}" if self.gain.any() else ""
        text += " (95% intervals)."
        if self.chance is not None and self.chance >= _SURE:
            text += f" The chance that the policy really meets its limits is {chance_in_words(self.chance)}."
        return text

    def warnings(self) -> list[str]:
        found = []
        if self.chance is not None and self.chance < _SURE and self.search.feasible:
            found.append(
                f"The chance that the policy below really meets its limits is only {chance_in_words(self.chance)}."
            )
        if (safer := self.safer) is not None and safer.chance is not None:
            figure = self._worded(safer.measures[self._formula], self.errors[0])
            found[-1] += (
                f" A surer one ({policy_in_words(safer.parameters)}) has a chance of {chance_in_words(safer.chance)},"
                f" and gives {figure}. Write `confidence: 90%` under `optimize` to choose so."
            )
        if self.undetermined:
            names = ", ".join(self.undetermined[:6]) + (", ..." if len(self.undetermined) > 6 else "")
            found.append(f"The records cannot determine {names}, so this plan and its intervals may be far out.")
        return found


def _interval(values: np.ndarray) -> dict[str, float]:
    return {"low": float(np.quantile(values, 0.025)), "high": float(np.quantile(values, 0.975))}


def propagate(fit: Fit, search: Optimization, trial: UnderDraws) -> ParameterUncertainty | None:
    """None if no draw could be evaluated."""
    score, current = (trial.outcomes(policy.parameters)[0] for policy in (search.best, search.current))
    if not (usable := np.isfinite(score + current)).any():
        return None
    chance, safer = trial.chance(search.best.parameters) if trial.has_limits else None, None
    unasked = trial.problem.confidence is None and search.feasible and trial.method.name == "exact"
    if unasked and chance is not None and chance < _SURE:
        surest = trial.cheapest_sure(search, _SURE)
        safer = surest if (surest.chance or 0) > chance else None
    notices = [] if usable.all() else [f"{np.sum(~usable)} of {len(usable)} draws of the fit could not be evaluated."]
    # No plan counts on unrecorded work.
    unsure = fit.parameters.index[fit.parameters["status"] == "undetermined"]
    undetermined = [short_path(path) for path in unsure if ".unrecorded_work." not in path]
    objective, gain = trial.problem.objectives[0].sign * score[usable], (current - score)[usable]
    return ParameterUncertainty(search, objective, gain, chance, safer, undetermined, notices)
