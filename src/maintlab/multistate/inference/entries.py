"""The records that date an entry into a state (`entered_on_record`), as a breakdown's does."""

from collections.abc import Collection

import numpy as np

from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import ALWAYS, NEVER, all_of, any_of, has
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.study.checks import can_occur


def telling_readings(model: m.Model, histories: Histories) -> dict[Pairs, dict[str, list[int]]]:
    """For the states of `entered_on_record`: the readings of each inspection that show one of them."""
    pairs = tuple((name, state) for name, states in histories.layout.entered.items() for state in states)
    telling: dict[Pairs, dict[str, list[int]]] = {}
    for name in histories.readings if pairs else ():
        for code, label in enumerate(model.labels[name][:-1]):

            def shows(states: Pairs, name: str = name, label: str = label) -> bool:
                elsewhere = any_of(*(has(*pair) for pair in states)).opposite()
                return not can_occur(model, all_of(has(name, label), elsewhere))

            shown: list[Pairs] = [(pair,) for pair in pairs if shows((pair,))] or ([pairs] if shows(pairs) else [])
            for states in shown if can_occur(model, has(name, label)) else ():
                telling.setdefault(states, {}).setdefault(name, []).append(code)
    for pair in pairs:
        # A reading that can be wrong is taken at its word only where there is no sure one.
        readers = [name for name in histories.readings if model.signals[name].reads == pair[0]]
        if readers and (pair,) not in telling:
            telling[pair,] = {name: [model.labels[name].index(pair[1])] for name in readers}
        if not any(pair in states for states in telling):
            cause = f"no recorded reading shows that {pair[0]} is {pair[1]}"
            raise histories.layout.place.error(cause, "Remove it from `entered_on_record`, or record such a reading")
    return telling


def dated_entries(model: m.Model, histories: Histories) -> dict[Pairs, np.ndarray]:
    """For each set of states, the visits that date an entry: the first to show each stay there, after step 1."""
    dated, moment = {}, histories.asset.astype(np.int64) << 32 | histories.step
    for states, readings in telling_readings(model, histories).items():
        shown = np.any([np.isin(histories.readings[name], codes) for name, codes in readings.items()], axis=0)
        denied = [np.isin(codes, _denials(model, name, states, readings)) for name, codes in histories.readings.items()]
        looked = np.flatnonzero(np.any([shown, *denied], axis=0))
        clearing = [index for index, action in enumerate(model.actions.values()) if _clears(action, states)]
        work = histories.work[np.isin(histories.work[:, 2], clearing)]
        cleared = np.searchsorted(np.sort(work[:, 0] << 32 | work[:, 1]), moment[looked])
        goes_on = shown[looked[:-1]] & (np.diff(histories.asset[looked]) == 0) & (np.diff(cleared) == 0)
        dated[states] = shown & (histories.step > 1)
        dated[states][looked[1:][goes_on]] = False
    return dated


def _denials(model: m.Model, name: str, states: Pairs, showing: Collection[str]) -> list[int]:
    """The readings of an inspection that end a stay in these states. A detector that can miss it ends none."""
    labels, inside = model.labels[name][:-1], any_of(*(has(*pair) for pair in states))
    at_its_word = name in showing and model.signals[name].reads in dict(states)
    return [
        i for i, label in enumerate(labels) if at_its_word or not can_occur(model, all_of(has(name, label), inside))
    ]


def _clears(action: m.Action, states: Pairs) -> bool:
    """Whether the action surely takes the asset out of these states."""
    for name, state in states:
        effect = action.sets.get(name, m.always(m.Outcome(rest=m.SAME)))
        for condition, outcome in effect.branches:
            left = condition.given({name: state})
            if left != NEVER and not {m.SAME, state}.isdisjoint(outcome.support):
                return False
            if left == ALWAYS:
                break
    return True
