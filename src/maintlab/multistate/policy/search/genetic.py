"""The genetic search over a study's policies."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.analysis.measuring import Policy
from maintlab.multistate.model.measures import parameter_number
from maintlab.multistate.policy.search.optimum import Trials
from maintlab.multistate.study import parsed
from maintlab.multistate.study.problem import Problem
from maintlab.multistate.study.sections import Choice
from maintlab.search import Checkpoint
from maintlab.search.checkpoint import journal
from maintlab.search.genetic import Gene, genetic_search

# From policies and the label of a progress bar, to their measures and any notices.
Tester = Callable[[Sequence[Policy], str], tuple[np.ndarray, list[str]]]


def evolve_policies(
    problem: Problem, test: Tester, budget: int, seed: int, checkpoint: Checkpoint | None
) -> tuple[Trials, list[str]]:
    """The study's own policy, then those that the search tried.

    The search is repeatable, so it resumes by running again and taking finished generations from the journal.
    """
    policies: list[Policy] = [problem.current]
    own, notices = test(policies, "Policies")
    values = [own]

    def policies_at(points: np.ndarray) -> list[Policy]:
        return [{c.name: _value(c, x) for c, x in zip(problem.choices, point, strict=True)} for point in points]

    def screen(points: np.ndarray) -> np.ndarray:
        return problem.excess(problem.lookup(problem.columns(policies_at(points))), len(points), of_measures=False)

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        generation = policies_at(points)
        # Known by its policies, so that a search that takes another course, under another pymoo, is not misled.
        key = int.from_bytes(hashlib.sha256(repr(generation).encode()).digest()[:6])
        outcome = kept.finished.get(key) if kept else None
        if outcome is None:
            outcome = test(generation, f"Policies ({len(policies) - 1:,} of at most {budget:,} done)")
            outcome = kept.record(key, outcome) if kept else outcome
        policies.extend(generation)
        values.append(np.array(outcome[0], dtype=float).reshape(len(points), -1))
        notices.extend(outcome[1])
        lookup = problem.lookup(problem.columns(generation), values[-1])
        return problem.scores(lookup, len(points)), problem.excess(lookup, len(points))

    with ExitStack() as stack:
        kept = stack.enter_context(journal(checkpoint, budget)) if checkpoint else None
        genes = [_gene(choice) for choice in problem.choices]
        has_screen = any(not limit.measures() for limit in problem.limits)
        start = [_nearest(problem, choice) for choice in problem.choices]
        genetic_search(genes, evaluate, budget=budget, seed=seed, screen=screen if has_screen else None, starts=[start])
    return Trials(policies, np.concatenate(values)), list(dict.fromkeys(notices))


def _gene(choice: Choice) -> Gene:
    if choice.span:
        return Gene("real", choice.span.low, choice.span.high)
    return Gene("integer" if choice.ordered else "listed", 0, len(choice.values) - 1)


def _value(choice: Choice, number: float) -> Any:
    if choice.span is None:
        return choice.values[round(number)]
    # Enough digits to tell apart points a millionth of the range from each other.
    size, width = max(abs(choice.span.low), abs(choice.span.high)), choice.span.high - choice.span.low
    return choice.span.written(number, 7 + int(np.log10(size / width + 1)) if width else 12)


def _nearest(problem: Problem, choice: Choice) -> float:
    """Where the study's own value lies among a choice's."""
    value, clock = problem.current[choice.name], parsed(problem.study).model.clock
    if value in choice.values:
        return choice.values.index(value)
    with suppress(InputError):
        if choice.span:
            return parameter_number(value, clock)
        if choice.ordered and len(choice.values) > 1:
            own, first, second = (parameter_number(x, clock) for x in (value, *choice.values[:2]))
            return (own - first) / (second - first)
    return choice.span.low if choice.span else 0
