"""The observations that the watch tests, put as questions to the filter.

A record that dates an entry is made because of that entry. For such states every step is an observation, entered or
not, so that those who last count as promptly as those who fail.

One unrecorded repair makes every later reading impossible until they outnumber the earlier ones. So of a run of
impossible readings only the first is an observation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maintlab.multistate.inference.contradictions import Screened
from maintlab.multistate.inference.entries import dated_entries, telling_readings
from maintlab.multistate.inference.evidence import evidence_of
from maintlab.multistate.inference.filtering import NO_QUESTIONS, Filter, Questions
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.records.histories import Histories


class Predictor:
    """One independent part of a model, with its records. `outcome` goes with `questions`."""

    def __init__(
        self, whole: Model, part: Model, histories: Histories, screened: Screened, lengths: np.ndarray, free: set[Slot]
    ) -> None:
        evidence = evidence_of(whole, part, histories, lengths)
        evidence = replace(evidence, steps=tuple(replace(step, enters=()) for step in evidence.steps))
        at_visit, is_first = evidence.at_visit, np.diff(histories.asset, prepend=-1) != 0
        shown = dict.fromkeys(pair for states in telling_readings(whole, histories) for pair in states)
        dated = tuple(pair for pair in shown if pair[0] in part.components)
        self.entered = np.zeros(len(evidence.kinds), dtype=bool)
        for states, visits in dated_entries(whole, histories).items():
            self.entered[at_visit[visits]] |= states[0] in dated
        self.filter = Filter(evidence, free, doubtful=screened.doubtful, dated=dated, entered=self.entered)

        asked = [(NO_QUESTIONS, NO_QUESTIONS.step)]
        if dated:
            # An asset may have come to light only by failing, so it is at risk from its first record on.
            steps = np.flatnonzero(np.arange(len(self.entered)) > np.repeat(at_visit[is_first], lengths))
            asked.append((Questions.of(steps), self.entered[steps]))
        repeated = screened.surprising & np.roll(screened.surprising, 1) & ~is_first
        read = [name for name in part.inspections if name in histories.readings]
        for index, name in enumerate(read):
            # A reading that is one of several labels informs the belief, but is not tested.
            visits = np.isin(histories.readings[name], range(len(whole.labels[name]))) & ~repeated
            asked.append((self.filter.ask(name, at_visit[visits], read[:index]), histories.readings[name][visits]))
        table = np.concatenate([np.array([*questions, outcome]) for questions, outcome in asked], axis=1)
        *columns, self.outcome = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
        self.questions = Questions(*columns)

    def scores(self, faster: Sequence[float], slower: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """For each observation, how far the log of its probability rises from one set of values to the other; and the
        mean square of that over the outcomes that might have been."""
        width = int(self.questions.size.max(initial=2))
        above, below = (self.filter.predict(self.questions, width, values=values) for values in (faster, slower))
        rises = np.log((above + 1e-7) / (below + 1e-7))
        return rises[np.arange(len(rises)), self.outcome], np.sum((above + below) / 2 * rises**2, axis=1)
