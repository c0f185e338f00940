"""A risk-based policy with its exact cost, its bound, its table and the worth of each inspection."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table, details_of
from maintlab.core.rounding import percent
from maintlab.core.wording import option
from maintlab.multistate.analysis.evaluation import Evaluation
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.model.wording import measure_in_words, policy_in_words, value_in_words
from maintlab.multistate.policy.risk_based.policy import RiskBasedPolicy
from maintlab.multistate.policy.risk_based.solver.limits import Found
from maintlab.multistate.policy.risk_based.solver.process import freed
from maintlab.multistate.policy.risk_based.table.crew import CrewTable, names_in_words
from maintlab.multistate.policy.risk_based.task import Judged, Task
from maintlab.multistate.policy.search.optimum import Candidate
from maintlab.multistate.study import Study, parsed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Worth:
    """How much worse the objective is under the best policy found without an inspection, and whether that policy
    meets the limits."""

    value: float
    feasible_without: bool

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class RiskBasedDetails:
    """`bound` is on the objective as it is minimised."""

    task: Task
    found: Found
    judged: Judged
    bound: float | None
    table: CrewTable | None
    periodic_study: Study | None


@dataclass(frozen=True, repr=False, eq=False)
class RiskBased(Result):
    """The best risk-based policy that was found, as `maintlab.optimize` gives it with `risk_based=True`.

    Attributes
    ----------
    policy : RiskBasedPolicy
        The policy, to save, evaluate or simulate.
    periodic : Candidate or None
        The best periodic policy that respects each `longest_gap`.
    evaluation : Evaluation
        Every series and measure under the policy, exactly.
    worth : mapping
        For each inspection: `value`, how much worse the objective is under the best policy found without it, and
        `feasible_without`, whether that policy meets the limits.
    warnings : tuple of str
        What could change the decision.
    notices : tuple of str
        The warnings, and then lesser doubts.
    """

    policy: RiskBasedPolicy
    periodic: Candidate | None
    evaluation: Evaluation
    worth: Mapping[str, Worth]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    _details: RiskBasedDetails

    @property
    def _sign(self) -> int:
        return self._details.task.problem.objectives[0].sign

    @property
    def cost(self) -> float:
        """The exact value of the study's first objective under the policy."""
        return self._sign * self._details.judged.score

    @property
    def lower_bound(self) -> float | None:
        """The best possible value of the objective is no lower. If it is maximised, this is the policy's own."""
        return self._details.bound if self._sign > 0 else self.cost

    @property
    def upper_bound(self) -> float | None:
        """The best possible value of the objective is no higher. If it is minimised, this is the policy's own."""
        return self.cost if self._sign > 0 else None if self._details.bound is None else -self._details.bound

    @property
    def feasible(self) -> bool:
        """Whether the policy meets the limits."""
        return self._details.judged.excess == 0

    @property
    def saving(self) -> float | None:
        """What the policy gains on the best periodic one."""
        name = self._details.task.problem.objectives[0].formula.text
        return None if self.periodic is None else self._sign * (self.periodic.measures[name] - self.cost)

    @property
    def table(self) -> "pd.DataFrame | None":
        """The one-page table, in words."""
        import pandas as pd

        return pd.DataFrame(crew_page(self).rows, columns=table.heads) if (table := self._details.table) else None

    @property
    def table_policy(self) -> RiskBasedPolicy | None:
        """The policy that the table describes."""
        return self._details.table.judged.pricing.policy if self._details.table else None

    @property
    def table_cost(self) -> float | None:
        """The exact value of the objective under the table."""
        return self._sign * self._details.table.judged.score if self._details.table else None

    def save(self, path: FilePath) -> None:
        """Write the policy as JSON, for `RiskBasedPolicy.load`."""
        refuse_overwrite(path, parsed(self.evaluation.study).inputs)
        self.policy.save(path)

    def _content(self) -> dict[str, Any]:
        details, evaluated, table = self._details, self.evaluation.to_dict(), self._details.table
        fields = ("cost", "lower_bound", "upper_bound", "feasible", "periodic", "saving", "worth", "warnings")
        return {
            "objective": details.task.problem.objectives[0].formula.text,
            **{name: getattr(self, name) for name in fields},
            **{key: evaluated[key] for key in ("parameters", "series", "measures", "figures")},
            **{key: self.policy.to_dict()[key] for key in ("inspections", "actions", "policy")},
            "table": table
            and {
                "cost": self.table_cost,
                "feasible": table.judged.excess == 0,
                "measures": table.judged.measures,
                "counted": None if table.counted is None else dict(table.counted),
                "rows": table.rows,
                "policy": table.judged.pricing.policy.nodes,
            },
        }

    def blocks(self) -> Sequence[str | Table]:
        return [*(f"Warning: {each}" for each in self.warnings), " ".join(verdict(self)), *self.tables()]

    def tables(self) -> list[str | Table]:
        """The summary's tables, with what they need to be read."""
        blocks: list[str | Table] = [comparison(self)]
        blocks += [crew_page(self), " ".join(table_sentences(self))] if self._details.table else []
        return [*blocks, *([worth_table(self)] if self.worth else [])]


def amount(result: RiskBased, value: float, error: float | None = None) -> str:
    """A value of the objective."""
    task = details_of(result).task
    return value_in_words(task.problem.objectives[0].formula.text, value, task.model, error)


def _digits(result: RiskBased) -> float | None:
    """Enough digits to tell the policies apart."""
    return abs(result.saving or 0) / 100 if abs(result.saving or 0) > 1e-5 * abs(result.cost) else None


def verdict(result: RiskBased) -> list[str]:
    """What the policy gives, against the best periodic one and against the best possible."""
    details, saving = details_of(result), result.saving
    name = measure_in_words(details.task.problem.objectives[0].formula.text, details.task.model)
    said = f"With risk-based inspection the {name} is {amount(result, result.cost, _digits(result))}"
    if not result.feasible:
        return [
            "No risk-based policy was found that meets the limits.",
            f"Under the nearest, the {name} is {amount(result, result.cost)}.",
        ]
    if result.periodic is not None and saving is not None:
        against = f"the best periodic policy ({policy_in_words(result.periodic.parameters)})"
        periodic = result.periodic.measures[details.task.problem.objectives[0].formula.text]
        share = f" ({percent(abs(saving / periodic))})" if periodic else ""
        if abs(saving) <= 1e-6 * abs(periodic):
            said += f", the same as under {against}"
        else:
            less = "less" if result.cost < periodic else "more"
            said += f": {amount(result, abs(saving))}{share} {less} than under {against}"
        said += "" if result.periodic.feasible else ", which breaks the limits"
    return [f"{said}.", *_bound_sentences(result)]


def _bound_sentences(result: RiskBased) -> list[str]:
    details = details_of(result)
    if details.bound is None:
        return []
    gap, within = details.judged.score - details.bound, " within the limits" if details.task.criterion.limits else ""
    if gap <= 1e-4 * abs(result.cost):
        return [f"It is proven that no policy{within} is better by more than 0.01%."]
    # A bound is rounded outward, so that it stays true.
    unit = 10.0 ** math.floor(math.log10(gap / 10))
    bound = amount(result, details.task.problem.objectives[0].sign * math.floor(details.bound / unit) * unit, 0.0)
    share = f", which is {percent(gap / abs(result.cost))} away" if result.cost else ""
    closer = f" A long {option('time_limit')} narrows that gap." if gap > 0.05 * abs(result.cost) else ""
    return [f"It is proven that no policy{within} can do better than {bound}{share}.{closer}"]


def comparison(result: RiskBased) -> Table:
    details = details_of(result)
    columns = {"risk-based": (details.judged.measures, result.feasible)}
    if details.table:
        columns["one-page table"] = details.table.judged.measures, details.table.judged.excess == 0
    if result.periodic:
        columns["best periodic"] = result.periodic.measures, result.periodic.feasible
    model, rows = details.task.model, list[list[object]]()
    for place, name in enumerate(details.judged.measures):
        values = [
            value_in_words(name, measures[name], model, None if place else _digits(result))
            for measures, _ in columns.values()
        ]
        rows.append([measure_in_words(name, model), *values])
    rows += [["meets limits", *(meets for _, meets in columns.values())]] if details.task.criterion.limits else []
    return Table("", ["", *columns], rows)


def crew_page(result: RiskBased) -> Table:
    table, model = details_of(result).table, details_of(result).task.model
    assert table is not None
    return Table("The policy on one page", table.heads, [table.in_words(row, model) for row in table.rows])


def table_sentences(result: RiskBased) -> list[str]:
    """How to read the table, and what keeping to it costs."""
    details, cost = details_of(result), result.table_cost
    if details.table is None or cost is None:
        return []
    task, loss = details.task, details.table.judged.score - details.judged.score
    said = [
        f"In any case, {names_in_words([name])} at least every {task.model.clock.text(gap)}."
        for name, gap in task.section.longest_gap.items()
    ]
    if details.table.counted is not None:
        said.append("The count includes this visit.")
    if any(row.earlier for row in details.table.rows):
        said.append("A row with 'after' goes first, if that was found at an earlier visit since the last work.")
    if staying := list(dict.fromkeys(rule.action for rule in freed(task.model, task.section).rules)):
        said.append(f"The study's own rule for {names_in_words(staying)} still applies.")
    if details.table.judged.excess:
        return [*said, "This table breaks the limits, so use it only to understand the full policy."]
    if loss <= 1e-6 * abs(cost):
        return [*said, "The table loses nothing against the full policy."]
    said.append(f"Keeping to the table in place of the full policy loses {amount(result, loss)}")
    if result.saving and result.saving > 0 and result.periodic and result.periodic.feasible:
        kept = 1 - loss / result.saving
        said[-1] += f", and keeps {percent(kept, 0.01)} of the gain" if kept > 0 else ", which is all of the gain"
    return [*said[:-1], f"{said[-1]}."]


def worth_table(result: RiskBased) -> Table:
    task, measures, rows = details_of(result).task, details_of(result.evaluation).measures, []
    rate = ("long_run_" if task.criterion.long_run else "") + ("per_year" if task.model.clock.days else "mean")
    for name, worth in result.worth.items():
        made = sum(
            measures[Measure(rate, f"inspection.{name}.{label}")]
            for label in task.model.labels[name]
            if label != "skipped"
        )
        value = amount(result, worth.value) if worth.value > 1e-5 * abs(result.cost) else "nothing"
        count = value_in_words("", made if made > 1e-9 else 0.0, task.model)
        rows.append(
            [
                names_in_words([name]),
                count,
                value if worth.feasible_without or not result.feasible else "needed to meet the limits",
            ]
        )
    forced = " (those that `longest_gap` asks for stay)" if task.section.longest_gap else ""
    each = "made a year" if task.model.clock.days else "made a step"
    return Table(
        "What each inspection is worth", ["inspection", each, "lost without it, after its cost" + forced], rows
    )
