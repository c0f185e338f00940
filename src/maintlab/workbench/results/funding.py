"""Programmes in short. Each is kept under a key of what it rests on, so that none is worked out twice."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from typing import Self

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.results import details_of
from maintlab.core.rounding import money, percent
from maintlab.core.storage import fingerprint
from maintlab.multistate.study import parsed
from maintlab.workbench.folder import File
from maintlab.workbench.results.answers import FORMAT

DECISIONS = {"committed": "commit", "ruled_out": "rule out"}
# A programme replaces the rules, and knows no limit on risk. Other records bring a new answer.
_APART = ("parameters", "scenarios", "optimize", "rules", "records")


@dataclass(frozen=True)
class Funding:
    """`terms` is the key without the decisions on single assets. `shares` are those in poor condition."""

    key: str
    terms: str
    cost: float
    error: float
    currency: str | None
    headlines: list[tuple[str, str]]
    conflicts: list[str]
    years: list[int]
    shares: list[float]
    label: str

    @classmethod
    def of(cls, result: maintlab.Programme, study: maintlab.Study) -> Self:
        own, years = details_of(result), result.years["year"].tolist()
        amount, shares = partial(money, currency=own.currency), result.years["poor"].tolist()
        when = f"in {years[own.by]}" if years[0] > 1 else f"after {own.by} years"
        headlines = [
            ("jobs to order now", f"{len(result.work):,}"),
            ("their price", amount(result.work["cost"].sum())),
            (f"{own.poor} {when}", percent(shares[own.by])),
            (f"whole cost over {len(years)} years", amount(result.cost)),
        ]
        keys, cost = (key_of(study), key_of(study, *DECISIONS)), (result.cost, result.cost_high - result.cost)
        label = f"Share of {own.whole} that is {own.poor}"
        return cls(*keys, *cost, own.currency, headlines, list(result.conflicts), years, shares, label)

    @classmethod
    def kept(cls, file: File, key: str | None) -> Self | None:
        with suppress(InputError):
            return FORMAT.typed(cls, FORMAT.read(file.kept(f"funding-{key}.json")))
        return None

    def keep(self, file: File) -> None:
        FORMAT.write(file.kept(f"funding-{self.key}.json"), asdict(self))

    def against(self, before: "Funding", what: str) -> str:
        """What the step from another programme to this one costs, in words."""
        difference = self.cost - before.cost
        if abs(difference) <= 1e-9 * abs(before.cost):
            return f"{what} leaves the fleet's expected cost as it was."
        amount, error = (money(figure, self.currency, figure) for figure in (abs(difference), self.error))
        change = f"adds about {amount} to" if difference > 0 else f"takes about {amount} off"
        doubt = f" That is within the simulation's own error of {error}, so it may well be nothing."
        return f"{what} {change} the fleet's expected cost." + (doubt if abs(difference) < self.error else "")


def key_of(fitted: maintlab.Study, *without: str) -> str:
    content = {key: part for key, part in parsed(fitted).root.plain().items() if key not in _APART}
    content["programme"] = {key: part for key, part in (content.get("programme") or {}).items() if key not in without}
    return fingerprint(content)
