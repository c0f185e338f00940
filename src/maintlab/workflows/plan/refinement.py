"""The risk-based side of a plan: the policy and each asset's next step, or else a note on what they would save."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from maintlab.core.results import details_of
from maintlab.core.rounding import percent
from maintlab.core.wording import option
from maintlab.multistate.forecasting.worklist import Worklist
from maintlab.multistate.policy.search.optimization import risk_based_step
from maintlab.multistate.policy.search.optimum import Optimization

if TYPE_CHECKING:
    from maintlab.multistate.policy.risk_based.result import RiskBased

# A gain of this share of the objective is worth a mention.
_MUCH = 0.05


@dataclass(frozen=True, eq=False)
class Refinement:
    search: Optimization | None
    seed: int
    found: "RiskBased | None" = None
    notices: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.found.warnings if self.found else ()

    @cached_property
    def in_sight(self) -> float | None:
        """The share that a brief search for a risk-based policy gains."""
        if self.search is None or self.search.method != "exact":
            return None
        from maintlab.multistate.policy.risk_based.solving import saving_in_sight

        return saving_in_sight(self.search, self.seed)

    def content(self) -> dict[str, Any]:
        return {"risk_based": self.found} if self.found else {"risk_based_gain": self.in_sight}

    def around(self, periodic: list[str]) -> list[str]:
        """The decision in words, given those on the periodic policy."""
        if self.found is not None:
            from maintlab.multistate.policy.risk_based.result import verdict

            rest = "The worklist follows that policy. The forecast and the other figures are for the best periodic one:"
            return [*verdict(self.found), f"{rest} {' '.join(periodic)}"]
        if self.in_sight is None or self.in_sight < _MUCH:
            return periodic
        gain = f"would gain about {percent(self.in_sight, 0.01)} more"
        return [*periodic, f"Letting each finding decide the next visit {gain}: try {option('risk_based', True)}."]


def refined(
    search: Optimization | None, worklist: Worklist | None, wanted: bool, time_limit: float | None, seed: int
) -> tuple[Refinement, Worklist | None]:
    if search is None or not wanted:
        return Refinement(search, seed), worklist
    from maintlab.multistate.policy.risk_based.assets import with_orders

    solved = risk_based_step(details_of(search).problem.study, wanted, time_limit, seed)(search)
    assert solved.risk_based is not None
    return Refinement(search, seed, solved.risk_based, solved.notices), worklist and with_orders(
        worklist, solved.risk_based, seed
    )
