"""Values for a planner who will not see the true state.

The priced values W assume that the state is seen at every later step, so a rule that follows them puts work off in the
hope of news that does not come. Two others lean the other way: values in which work is ordered only at the steps that
bring the most news, and those of doing nothing more. The rule follows W or the first of these, with a share of the
second, whichever costs least on futures that are kept apart for this choice.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maintlab.multistate.policy.programme.fleet.assets import Fleet
from maintlab.multistate.policy.programme.fleet.clusters import examples_of
from maintlab.multistate.policy.programme.solving.demands import Terms
from maintlab.multistate.policy.programme.solving.futures import Rule
from maintlab.multistate.policy.programme.solving.values import Guide

_SHARES, _FIRST_RUN = (0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0), 10_000_000
# Larger shares are not tried once one costs this much more than the best.
_WORSE = 0.001


class Caution(NamedTuple):
    """Whether later work waits for the inspections, and the share of the values of doing nothing."""

    waits: bool = False
    share: float = 0.0


def quiet_steps(fleet: Fleet) -> np.ndarray:
    """For each step, whether it brings less news than some other."""
    table = fleet.planner.table
    reports = np.array([table.reports[first[0] : first[-1]].any(axis=0).sum() for first in table.first])[table.kinds]
    return reports < reports.max()


def waiting(fleet: Fleet, terms: Terms) -> Terms:
    return terms._replace(cap=np.where(quiet_steps(fleet)[:, None], -1.0, terms.cap))


def blended(rule: Rule, idle: Rule, share: float) -> Rule:
    def mixed(fleet: Fleet, guide: Guide, other: Guide) -> Guide:
        if fleet.is_seen or not share:
            return guide
        member = examples_of(guide.pool)
        weight = (share * other.scale[member] / guide.scale[member]).astype(np.float32)[:, None, None, None]
        return guide._replace(values=np.float32(1 - share) * guide.values + weight * other.values[other.pool[member]])

    return replace(rule, guides=list(map(mixed, rule.problem.fleets, rule.guides, idle.guides)))


def best_caution(rules: list[Rule], idle: Rule, runs: int, seed: int) -> tuple[Caution, Rule]:
    """`rules` holds the rule that follows W and then, if some steps are quiet, that whose later work waits."""

    def cost(rule: Rule) -> float:
        return rule.simulate(range(_FIRST_RUN, _FIRST_RUN + runs), seed).cost

    costs = [cost(rule) for rule in rules]
    waits, least, best = bool(np.argmin(costs)), min(costs), 0.0
    for share in _SHARES:
        if (found := cost(blended(rules[waits], idle, share))) > least + _WORSE * abs(least):
            break
        least, best = min((least, best), (found, share))
    return Caution(waits, best), blended(rules[waits], idle, best)
