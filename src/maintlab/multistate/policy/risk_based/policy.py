"""A risk-based policy as it is handed over and saved: nodes that name inspections, reports and actions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.core.storage import Format
from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import all_of, any_of, has, matches
from maintlab.multistate.policy.risk_based.solver.controller import NONE, Controller, Nodes
from maintlab.multistate.policy.risk_based.solver.process import MAX_CLOCKED, Arrays, Process, check_size, freed
from maintlab.multistate.study import StudySource, load_study, parsed
from maintlab.multistate.study.sections import RiskBasedSection

if TYPE_CHECKING:
    from maintlab.multistate.analysis.evaluation import Evaluation
    from maintlab.multistate.simulation.records import SimulatedRecords

FORMAT = Format("a risk-based policy", "optimize", "risk-based policy", max_bytes=2**28)
_NODE = f"{m.HIDDEN}node"


@dataclass(frozen=True)
class Response:
    """If all these `reports` are seen, order the actions in `do`; the next step is at the node `next`."""

    reports: Mapping[str, str]
    do: tuple[str, ...]
    next: int


@dataclass(frozen=True)
class Node:
    """One step: make the inspections in `inspect`, and take the first response in `on` that matches."""

    inspect: tuple[str, ...]
    on: tuple[Response, ...]

    def response(self, reports: Mapping[str, str]) -> Response | None:
        return next((r for r in self.on if all(reports.get(k, m.SKIPPED) == v for k, v in r.reports.items())), None)

    def to_dict(self) -> dict[str, Any]:
        on = [{"reports": dict(each.reports), "do": list(each.do), "next": each.next} for each in self.on]
        return {"inspect": list(self.inspect), "on": on}


@dataclass(frozen=True)
class _Saved:
    name: str
    step: str
    inspections: tuple[str, ...]
    actions: tuple[str, ...]
    policy: tuple[Node, ...]


@dataclass(frozen=True, repr=False)
class RiskBasedPolicy:
    """A policy that chooses each inspection and job from the reports so far.

    Attributes
    ----------
    name : str
        The study for which it was found.
    step : str
        The length of one step.
    inspections, actions : tuple of str
        Those that it chooses. Their schedules and rules in a study give way to it, and all others stay.
    nodes : tuple
        Step 1 is at the first node. Each has `inspect`, the inspections to make, and `on`, a list of responses. The
        first whose `reports` all match is taken: its actions `do` are ordered, and the next step is at node `next`.

    References
    ----------
    Hansen (1998), on finite-state controllers.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> found = maintlab.optimize("barrier/barrier.yaml", risk_based=True).risk_based
    >>> found.policy.save("policy.json")
    >>> maintlab.RiskBasedPolicy.load("policy.json") == found.policy
    True
    """

    name: str
    step: str
    inspections: tuple[str, ...]
    actions: tuple[str, ...]
    nodes: tuple[Node, ...]

    def __repr__(self) -> str:
        return f"<A risk-based policy for {self.name}, with {len(self.nodes):,} nodes>"

    def to_dict(self) -> dict[str, Any]:
        """The policy as it is saved."""
        lists = {"inspections": list(self.inspections), "actions": list(self.actions)}
        return FORMAT.stamped(
            {"name": self.name, "step": self.step, **lists, "policy": [n.to_dict() for n in self.nodes]}
        )

    def save(self, path: FilePath) -> None:
        """Write the policy as JSON, with a format number."""
        FORMAT.write(path, self.to_dict())

    @classmethod
    def load(cls, path: FilePath) -> "RiskBasedPolicy":
        """Read a policy that `save` wrote."""
        saved = FORMAT.typed(_Saved, FORMAT.read(path), path)
        if not saved.policy:
            raise FORMAT.refusal("The policy has no nodes", path)
        for index, node in enumerate(saved.policy):
            if not node.on or node.on[-1].reports:
                raise FORMAT.refusal(
                    f"The last item of `on` at node {index} must have no reports, to cover all others", path
                )
            if not all(0 <= each.next < len(saved.policy) for each in node.on):
                raise FORMAT.refusal(f"Node {index} leads to a node that does not exist", path)
            if not ({*node.inspect} <= {*saved.inspections} and all({*r.do} <= {*saved.actions} for r in node.on)):
                raise FORMAT.refusal(f"Node {index} names something that is not under `inspections` or `actions`", path)
        return cls(saved.name, saved.step, saved.inspections, saved.actions, saved.policy)

    def evaluate(
        self,
        study: StudySource,
        *,
        measures: Sequence[str] = (),
        method: str = "auto",
        runs: int | None = None,
        seed: int = 0,
    ) -> "Evaluation":
        """Every series and measure of a study under this policy, exactly or by simulation.

        The arguments are those of `maintlab.evaluate`. The study may have other costs and laws than the one for which
        the policy was found.
        """
        from maintlab.multistate.policy.risk_based.pricing import evaluate_under

        return evaluate_under(self, study, measures, method, runs, seed)

    def simulate(
        self, study: StudySource, *, assets: int | None = None, seed: int = 0, out: FilePath | None = None
    ) -> "SimulatedRecords":
        """Records of a simulated fleet under this policy. The arguments are those of `maintlab.simulate`."""
        from maintlab.multistate.simulation.records import records_under

        study = load_study(study)
        return records_under(study, under(self, parsed(study).known_model()), assets, seed, out)


def section_for(policy: RiskBasedPolicy, model: m.Model) -> RiskBasedSection:
    """What the policy chooses, once it is known to fit the model."""

    def check(names: Sequence[str], known: Sequence[str], what: str) -> None:
        for name in names:
            if name not in known:
                raise InputError(
                    f"The policy has the {what} '{name}', which the study lacks", suggest(name, known), model.file
                )

    if policy.step != model.clock.text(1):
        cause = f"The policy has a step of {policy.step}, and the study of {model.clock.text(1)}"
        raise InputError(cause, "Use the study for which it was found, or find a policy for this one", model.file)
    check(policy.actions, list(model.actions), "action")
    read = dict.fromkeys(pair for node in policy.nodes for each in node.on for pair in each.reports.items())
    check([*policy.inspections, *(name for name, _ in read)], list(model.inspections), "inspection")
    for name, label in read:
        check([label], model.labels[name], f"report of {name}")
    inspections = tuple(name for name in model.inspections if name in policy.inspections)
    return RiskBasedSection(
        inspections, tuple(name for name in model.actions if name in policy.actions), {}, m.Place(model.file)
    )


def under(policy: RiskBasedPolicy, model: m.Model) -> m.Model:
    """The model in which the policy runs: its node is a hidden component, which a hidden action moves at every step."""
    free, states = freed(model, section_for(policy, model)), tuple(map(str, range(len(policy.nodes))))
    signals, moves = dict(free.signals), []
    for name in policy.inspections:
        chosen = has(_NODE, *(state for state, node in zip(states, policy.nodes, strict=True) if name in node.inspect))
        signals[name] = replace(signals[name], when=all_of(chosen, signals[name].when))
    orders: dict[str, list[Any]] = {name: [] for name in policy.actions}
    for state, node in zip(states, policy.nodes, strict=True):
        earlier: list[Any] = []
        for each in node.on:
            moves.append((all_of(has(_NODE, state), matches(each.reports)), m.Outcome(rest=states[each.next])))
            for name in each.do:
                orders[name].append(all_of(moves[-1][0], *earlier))
            earlier.append(matches(each.reports).opposite())
    return replace(
        free,
        labels={**free.labels, _NODE: states},
        components={**free.components, _NODE: m.Component(states, m.always(m.Outcome(rest=states[0])), {})},
        signals=signals,
        actions={**free.actions, _NODE: m.Action(m.always(m.ZERO), {_NODE: m.Cases(tuple(moves))})},
        rules=(*free.rules, *(m.Rule(name, any_of(*when)) for name, when in orders.items()), m.Rule(_NODE)),
    )


def policy_of(process: Process, arrays: Arrays, controller: Controller) -> RiskBasedPolicy:
    nodes, written = controller.trimmed().nodes, []
    shapes: dict[Any, list[tuple[dict[str, str], int]]] = {}
    findings = arrays.findings(nodes.clocks, nodes.inspections).tolist()
    for chosen, seen, works, targets in zip(
        nodes.inspections, findings, nodes.works.tolist(), nodes.targets.tolist(), strict=True
    ):
        outcomes = [(work, target) for work, target in zip(works, targets, strict=True) if work != NONE]
        groups = tuple(map(outcomes.index, outcomes))
        if (seen[0], groups) not in shapes:
            shapes[seen[0], groups] = _shortest([process.findings[index] for index in seen[: len(groups)]], groups)
        on = (
            Response(reports, process.work_sets[works[place]], targets[place])
            for reports, place in shapes[seen[0], groups]
        )
        written.append(Node(process.inspection_sets[chosen], tuple(on)))
    model, section = process.model, process.section
    return RiskBasedPolicy(model.name, model.clock.text(1), section.inspections, section.actions, tuple(written))


def _shortest(findings: Sequence[Pairs], groups: Sequence[int]) -> list[tuple[dict[str, str], int]]:
    """Few reports that, tried in order, give each finding its group. The largest group comes last, and needs none."""
    last, left = Counter(groups).most_common(1)[0][0], list(zip(map(set, findings), groups, strict=True))
    items = []
    for finding, group in zip(findings, groups, strict=True):
        if group != last and (set(finding), group) in left:
            needed = list(finding)
            for pair in finding:
                fewer = set(needed) - {pair}
                if all(other == group for reports, other in left if fewer <= reports):
                    needed.remove(pair)
            items.append((dict(needed), group))
            left = [(reports, other) for reports, other in left if not set(needed) <= reports]
    return [*items, ({}, last)]


def controller_of(policy: RiskBasedPolicy, process: Process, arrays: Arrays) -> Controller:
    """The policy's nodes at each clock that they meet, in the order of the steps at which they are first reached."""
    model, width = process.model, int(np.diff(arrays.first_finding).max())
    sets = {frozenset(chosen): index for index, chosen in enumerate(process.inspection_sets)}
    work_of = {frozenset(work): index for index, work in enumerate(process.work_sets)}
    reports, waiting, index_of = [dict(finding) for finding in process.findings], [(0, 0)], {(0, 0): 0}
    rows = []
    for place, clock in waiting:
        node = policy.nodes[place]
        chosen, works, targets = sets[frozenset(node.inspect)], [NONE] * width, [NONE] * width
        look, following = arrays.first_look[clock] + chosen, int(arrays.following[clock, chosen])
        if following < 0:
            raise InputError("The policy breaks a `longest_gap`", "Find a policy for this study", model.file)
        for column, finding in enumerate(range(*arrays.first_finding[look : look + 2])):
            response = node.response(reports[finding]) or node.on[-1]
            ordered = frozenset(response.do)
            if ordered not in work_of:
                ordered -= {other for name in ordered for other in model.actions[name].replaces}
            works[column], targets[column] = (
                work_of[ordered],
                index_of.setdefault((response.next, following), len(waiting)),
            )
            if targets[column] == len(waiting):
                waiting.append((response.next, following))
        rows.append((clock, chosen, works, targets, True))
        check_size(
            len(waiting) * process.cells, 20 * MAX_CLOCKED, "combinations of nodes, states and ages", process.section
        )
    return Controller(Nodes(*map(np.array, zip(*rows, strict=True))), 0)
