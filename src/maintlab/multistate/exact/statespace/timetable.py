"""Turns a calendar into a sequence of kinds of step, of which there are few."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.multistate.exact.statespace.situations import Start, Step, read_during_step, read_on_arrival
from maintlab.multistate.model import calendar
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.calendar import Timing

Calendar = Mapping[str, Timing]


@dataclass(frozen=True, eq=False)
class Timetable:
    """`kinds[policy, t - 1]` is the index in `steps` of step t."""

    start: Start
    steps: tuple[Step, ...]
    kinds: np.ndarray


def timetable(model: Model, calendars: Sequence[Calendar], length: int, *, spare: bool = False) -> Timetable:
    """Steps 1 to `length` under each calendar. The calendars differ only in their schedules.

    With `spare`, a few kinds that do not occur are kept, so that other calendars get the same kinds.
    """
    now, ahead = read_during_step(model), read_on_arrival(model)
    columns = [(name, 0) for name in model.calendar if name in now]
    columns += [(name, 1) for name in model.calendar if name in ahead]
    kinds = np.zeros((len(calendars), length), dtype=np.int32)
    meanings: list[tuple[str, ...]] = [()]
    for name, shift in columns:
        distinct: dict[int, int] = {}
        timings = list({id(each[name]): each[name] for each in calendars}.values())
        which = [distinct.setdefault(id(each[name]), len(distinct)) for each in calendars]
        labels = calendar.labels_of(model.calendar[name])
        kinds *= len(labels)
        kinds += np.array([calendar.codes(timing, length + shift)[shift:] for timing in timings])[which]
        meanings = [(*meaning, label) for meaning in meanings for label in labels]
        if len(meanings) > 64 or ((name, shift) == columns[-1] and len(meanings) > 8 * spare):
            kinds, meanings = _without_unused(kinds, meanings)

    def step(meaning: tuple[str, ...]) -> Step:
        labelled = list(zip(columns, meaning, strict=True))
        known, known_next = (tuple((name, label) for (name, at), label in labelled if at == shift) for shift in (0, 1))
        return Step(known, known_next)

    opening = {name: model.calendar[name] for name, shift in columns if shift}
    start = Start(tuple((name, calendar.labels_of(t)[calendar.codes(t, 1)[0]]) for name, t in opening.items()))
    return Timetable(start, tuple(map(step, meanings)), kinds)


def _without_unused(kinds: np.ndarray, meanings: list[tuple[str, ...]]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    used = np.zeros(len(meanings), dtype=bool)
    used[kinds] = True
    if used.all():
        return kinds, meanings
    renumbered = (np.cumsum(used) - 1).astype(np.int32)
    return renumbered[kinds], [meaning for meaning, is_used in zip(meanings, used, strict=True) if is_used]
