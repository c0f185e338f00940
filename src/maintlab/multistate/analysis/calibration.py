"""Adjusts uncertain parameters until a study reproduces known figures.

It minimises Σ asinh²((figure - target)/scale), where the scale is the target's size, by bounded least squares. Each
range is mapped on [0, 1], through logarithms if it is positive. The singular values of the Jacobian there say how far
the figures move across the ranges, and so whether the targets determine the parameters.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table, show
from maintlab.multistate.analysis.measuring import Method, Policy, check_ranges, model_of
from maintlab.multistate.analysis.scenarios import Measured, measure_alike, measure_formulas
from maintlab.multistate.model.measures import parameter_number
from maintlab.multistate.model.wording import measure_in_words, policy_in_words
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.sections import Choice, Span, Target

# A target is reached within this share of its scale.
TOLERANCE = 1e-3
_DIGITS = 9
_UNUSABLE = 1e3


def _value_at(span: Span, position: float) -> Any:
    if span.low > 0:
        return span.written(span.low * (span.high / span.low) ** position, _DIGITS)
    return span.written(span.low + (span.high - span.low) * position, _DIGITS)


def _position_of(span: Span, value: Any) -> float:
    try:
        number = min(max(parameter_number(value, span.clock), span.low), span.high)
    except InputError:
        return 0.5
    if span.low > 0:
        return math.log(number / span.low) / math.log(span.high / span.low)
    return (number - span.low) / (span.high - span.low)


@dataclass(frozen=True, eq=False)
class _Point:
    listed: Policy
    position: np.ndarray
    misses: np.ndarray


class _Search:
    def __init__(self, choices: Sequence[Choice], targets: Sequence[Target], before: Measured, method: Method) -> None:
        self.study, self.targets, self.method = before.study, targets, method
        self.spans = {choice.name: choice.span for choice in choices if choice.span}
        self.listed = {choice.name: choice.values for choice in choices if not choice.span}
        self.scales = np.array([target.scale(float(before.value(i))) for i, target in enumerate(targets)])
        # Simulated figures move in jumps, so their slopes are taken over longer strides.
        self.stride = 0.03 if method.name == "simulate" else 1e-4
        self.tried: dict[str, np.ndarray] = {}

    def policy(self, listed: Policy, position: np.ndarray) -> dict[str, Any]:
        return {n: _value_at(span, x) for (n, span), x in zip(self.spans.items(), position, strict=True)} | {**listed}

    def measure(self, policy: Policy) -> Measured:
        return measure_formulas(self.study.with_parameters(policy), [t.formula.text for t in self.targets], self.method)

    def misses(self, position: np.ndarray, listed: Policy) -> np.ndarray:
        policy = self.policy(listed, position)
        if (key := repr(policy)) not in self.tried:
            values = np.full(len(self.targets), np.nan)
            # Values that are each in range may not go together, as when probabilities pass 1.
            with contextlib.suppress(InputError):
                found = self.measure(policy)
                values = np.array([found.value(i) - target.value for i, target in enumerate(self.targets)])
            self.tried[key] = np.where(np.isfinite(values), np.arcsinh(values / self.scales), _UNUSABLE)
        return self.tried[key]

    def cost(self, position: np.ndarray, listed: Policy) -> float:
        return float(np.sum(self.misses(position, listed) ** 2))

    def slopes(self, position: np.ndarray, listed: Policy, stride: float | None = None) -> np.ndarray:
        here, slopes = self.misses(position, listed), np.zeros((len(self.targets), len(position)))
        for index, axis in enumerate(np.eye(len(position))):
            for move in ((stride or self.stride), -(stride or self.stride)):
                if 0 <= position[index] + move <= 1:
                    there = self.misses(position + move * axis, listed)
                    if there.max() < _UNUSABLE:
                        slopes[:, index] = (there - here) / move
                        break
        return slopes

    def descend(self, listed: Policy, position: np.ndarray) -> _Point:
        from scipy.optimize import least_squares

        def left(x: np.ndarray) -> np.ndarray:
            # Misses too small to matter count as none, which ends the descent.
            misses = self.misses(x, listed)
            return misses * (np.abs(misses).max() > self.stride**2 / 4)

        if len(position):
            ends = {"xtol": self.stride**2, "ftol": 1e-6, "gtol": 1e-14, "max_nfev": 30}
            position = least_squares(left, position, lambda x: self.slopes(x, listed), (0, 1), "dogbox", **ends).x
        return _Point(listed, position, self.misses(position, listed))

    def nelder_mead(self, start: _Point) -> _Point:
        """Without slopes, for parameters that act in whole steps, such as a delay."""
        from scipy.optimize import minimize

        count = len(start.position)
        simplex = start.position + np.vstack([np.zeros(count), np.diag(np.where(start.position < 0.5, 0.2, -0.2))])
        options = {"initial_simplex": simplex, "maxfev": 40 * count, "xatol": 1e-4}
        found = minimize(self.cost, start.position, (start.listed,), "Nelder-Mead", bounds=[(0, 1)], options=options)
        return self.descend(start.listed, found.x)

    def run(self, allowed: np.ndarray) -> list[_Point]:
        """The ends of all descents, best first; among those that reach the targets, that from the study's values."""
        from scipy.stats import qmc

        own = np.array([_position_of(span, self.study.parameters[name]) for name, span in self.spans.items()])
        combinations = [dict(zip(self.listed, v, strict=True)) for v in itertools.product(*self.listed.values())]
        combinations.sort(key=lambda listed: sum(self.study.parameters[name] != v for name, v in listed.items()))

        def rank(point: _Point) -> float:
            return 0.0 if np.all(np.abs(point.misses) <= allowed) else float(point.misses @ point.misses)

        points = [self.descend(listed, own) for listed in combinations]
        listed = min(points, key=rank).listed
        if len(own) and rank(min(points, key=rank)) > 0:
            scan = qmc.Halton(len(own), scramble=False).random(12 * len(own))
            starts = sorted(scan, key=lambda x: self.cost(x, listed))
            points += [self.descend(listed, start) for start in starts[:3]]
            best = min(points, key=rank)
            if rank(best) > 0 and not self.slopes(best.position, best.listed).any(axis=0).all():
                points.append(self.nelder_mead(best))
        elif 0 < len(own) <= len(self.targets) and self.method.name == "exact":
            points += [self.descend(listed, np.full(len(own), end)) for end in (0.05, 0.95)]
        return sorted(points, key=rank)

    def undetermined(self, point: _Point, allowed: np.ndarray) -> list[str]:
        """The parameters that could cross their range, alone or together, with no target moving by what is allowed."""
        if not self.spans:
            return []
        slopes = self.slopes(point.position, point.listed)
        if not (moving := slopes.any(axis=0)).all():
            slopes = np.where(moving, slopes, self.slopes(point.position, point.listed, 0.3))
        _, sizes, directions = np.linalg.svd(slopes / allowed[:, None])
        flat = directions[np.sum(sizes > 1) :]
        return [name for name, share in zip(self.spans, np.linalg.norm(flat, axis=0), strict=True) if share > 0.02]


class TargetRow(TypedDict):
    measure: str
    target: float
    before: float
    after: float
    reached: bool


@dataclass(frozen=True)
class Variation:
    """What was varied, from which values, and other values that do as well as those found."""

    choices: Sequence[Choice]
    before: Policy
    alternative: Policy | None

    def rounded(self, policy: Policy) -> Policy:
        spans = {choice.name: choice.span for choice in self.choices}
        return {n: s.written(parameter_number(v, s.clock), 4) if (s := spans[n]) else v for n, v in policy.items()}


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """The values that best reproduce the targets.

    Attributes
    ----------
    study : Study
        The study with the calibrated parameters.
    parameters : mapping
        Their values, as a study would write them.
    targets : sequence of dict
        For each target: its `measure`, the `target`, its value `before` and `after`, and whether it is `reached`.
    reached : bool
        Whether every target is reproduced. If not, the values are the nearest found.
    on_bound : tuple of str
        The parameters at an end of their range.
    undetermined : tuple of str
        The parameters that the targets do not pin down.
    method : str
        "exact" or "simulate".
    evaluations : int
        How many sets of values were tried.
    notices : tuple of str
        What the user should know about these figures.
    """

    study: Study
    parameters: Mapping[str, Any]
    targets: Sequence[TargetRow]
    reached: bool
    on_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    method: str
    evaluations: int
    notices: tuple[str, ...]
    _details: Variation

    def save(self, path: FilePath) -> None:
        """Write the study with the calibrated parameters, and its comments."""
        self.study.save(path)

    def _content(self) -> dict[str, Any]:
        fields = ("method", "reached", "parameters", "targets", "on_bound", "undetermined", "evaluations")
        return {"name": self.study.name, **{key: getattr(self, key) for key in fields}, "before": self._details.before}

    def _verdict(self) -> list[str]:
        said = [f"The study reproduces its targets with {policy_in_words(self._details.rounded(self.parameters))}."]
        model = parsed(self.study).model
        if missed := [target for target in self.targets if not target["reached"]]:
            worded = [(measure_in_words(t["measure"], model), show(t["after"]), show(t["target"])) for t in missed]
            misses = "; ".join("{}: {} against {}".format(*each) for each in worded)
            said = [f"No values found in the ranges reach the targets. The nearest give {misses}."]
            if len(self.targets) > len(self.parameters):
                said.append("There are more targets than parameters, so this is a compromise between them.")
        if self.on_bound:
            advice = "." if self.reached else ": widen it if that is plausible, or question the model and the target."
            said.append(f"At an end of its range: {', '.join(self.on_bound)}{advice}")
        if self.undetermined:
            alternative = self._details.alternative
            other = f", such as {policy_in_words(self._details.rounded(alternative))}" if alternative else ""
            said.append(
                f"The targets do not determine {', '.join(self.undetermined)}: other values do as well{other}, and may "
                "rank scenarios otherwise. Add a target, narrow a range or vary fewer parameters."
            )
        return said

    def _tables(self) -> list[Table]:
        rows = []
        for choice, after in zip(self._details.choices, self._details.rounded(self.parameters).values(), strict=True):
            ends = [flow(_value_at(choice.span, end)) for end in (0, 1)] if choice.span else []
            among = " to ".join(ends) or f"{len(choice.values)} values"
            rows.append([choice.name, flow(self._details.before[choice.name]), flow(after), among])
        model = parsed(self.study).model
        figures = [[measure_in_words(target["measure"], model), *list(target.values())[1:]] for target in self.targets]
        targets = Table("", list(TargetRow.__annotations__), figures)
        return [Table("", ["parameter", "before", "after", "range"], rows), targets]

    def blocks(self) -> Sequence[str | Table]:
        return [f"{self.study.name}. {' '.join(self._verdict())}", *self._tables()]


def calibrate(
    study: StudySource,
    *,
    parameters: Mapping[str, Any] | None = None,
    method: str = "auto",
    runs: int | None = None,
    seed: int = 0,
) -> Calibration:
    """Adjust the parameters under `calibrate.vary` until the study reproduces `calibrate.targets`.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    parameters : mapping, optional
        Other values for the study's `parameters`. The search starts from them.
    method : {"auto", "exact", "simulate"}
        "auto" is exact unless the study is too large, and then says so.
    runs : int, optional
        How many lives to simulate for each trial. By default as many as take a few seconds.
    seed : int
        Fixes anything random.

    Returns
    -------
    Calibration
        The values found, the study with them, and whether they reach the targets.

    References
    ----------
    Bouillaut et al. (2011); the manual's guide to scenarios, sensitivity and other questions.

    Examples
    --------
    >>> pump = {"states": ["sound", "worn"], "wear": {"sound": {"stay": {"geometric": {"leave": "$p"}}}}}
    >>> study = {
    ...     "format": 1, "step": "1 year", "horizon": "2 years", "parameters": {"p": 0.5},
    ...     "components": {"pump": pump},
    ...     "calibrate": {"vary": {"p": {"from": 0.01, "to": 0.9}}, "targets": {"final(state.pump.worn)": 0.2}},
    ... }
    >>> round(maintlab.calibrate(study).parameters["p"], 3)
    0.2
    """
    study = load_typical(study, parameters)
    if (section := parsed(study).calibrate) is None:
        raise parsed(study).place.error("The study has no `calibrate` section", "Add one, with `vary` and `targets`")
    choices, targets = section.choices, section.targets
    check_ranges(study, choices)
    (before,) = measure_alike([study], [target.formula.text for target in targets], Method(method, runs, seed))
    options = Method("simulate", before.sample.runs, seed) if before.sample else Method("exact")
    search = _Search(choices, targets, before, options)

    def allowance(found: Measured) -> np.ndarray:
        widths = np.array([(i := found.interval(column)).high - i.low for column in range(len(targets))])
        return np.fmax(np.arcsinh(widths / 2 / search.scales), TOLERANCE)

    best, *others = search.run(np.minimum(allowance(before) / 4, 0.01).clip(TOLERANCE))
    policy = search.policy(best.listed, best.position)
    policy = {choice.name: policy[choice.name] for choice in choices}
    model_of(study, policy)
    after = search.measure(policy)
    allowed = allowance(after)
    rows: list[TargetRow] = []
    for i, target in enumerate(targets):
        was, now, met = float(before.value(i)), float(after.value(i)), bool(abs(best.misses[i]) <= allowed[i])
        rows.append(TargetRow(measure=target.formula.text, target=target.value, before=was, after=now, reached=met))
    reached, loose, alternative = all(row["reached"] for row in rows), search.undetermined(best, allowed), None
    for other in others if reached and options.name == "exact" else ():
        apart = list(itertools.compress(search.spans, np.abs(other.position - best.position) > 0.05))
        apart += [name for name in search.listed if other.listed[name] != best.listed[name]]
        if apart and np.all(np.abs(other.misses) <= allowed):
            loose, alternative = [*loose, *apart], search.policy(other.listed, other.position)
    on_bound = [name for name, x in zip(search.spans, best.position, strict=True) if min(x, 1 - x) < 1e-6]
    on_bound += [c.name for c in choices if c.ordered and policy[c.name] in (c.values[0], c.values[-1])]
    notices = [*before.notices, *after.notices]
    if after.sample is not None:
        notices.append("A simulated figure counts as reached when the target is within its 95% interval.")
    details = Variation(choices, {name: study.parameters[name] for name in policy}, alternative)
    findings = reached, tuple(on_bound), tuple(dict.fromkeys(loose))
    said = tuple(dict.fromkeys(notices))
    return Calibration(after.study, policy, rows, *findings, options.name, len(search.tried), said, details)
