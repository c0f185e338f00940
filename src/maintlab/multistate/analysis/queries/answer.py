"""The one function that puts questions to a study, and its answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.wording import option
from maintlab.multistate.analysis.queries import asking
from maintlab.multistate.analysis.queries.asking import History, Requirement, Timed
from maintlab.multistate.analysis.queries.life import Cycle, Life, cycle_of, life_of
from maintlab.multistate.analysis.queries.parts import Member, Part, members_of, prepared
from maintlab.multistate.analysis.queries.states import Curves, StateProbabilities, estimate, sequence_chances
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER, in_words
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, parsed

if TYPE_CHECKING:
    import pandas as pd

    from maintlab.multistate.records.histories import Records

_SUMMARY_ROWS = 40


@dataclass(frozen=True, eq=False)
class Findings:
    """`chances` is the probability that the requirements have all held, step by step."""

    history: History
    requirements: Sequence[Requirement]
    chances: np.ndarray | None
    states: StateProbabilities | None
    cycle: Cycle | None


@dataclass(frozen=True, repr=False, eq=False)
class Answer(Result):
    """What `query` found. What was not asked is None. Durations are in steps, and may be infinite.

    Attributes
    ----------
    study : Study
        The study.
    now : int
        The present step; 0 without a history.
    maintained : bool
        Whether the study's rules apply from now on.
    life : Life or None
        The time from now until the asset is first down: its `mean`, `quantiles`, `survival` and `never`.
    notices : tuple of str
        What the user should know about these figures.
    """

    study: Study
    now: int
    maintained: bool
    life: Life | None
    notices: tuple[str, ...]
    _details: Findings

    @property
    def probability(self) -> float | None:
        """The probability that all the conditions hold, given any history."""
        return None if self._details.chances is None else float(self._details.chances[-1])

    @property
    def filtered(self) -> "pd.DataFrame | None":
        """The probability of each state at each step up to now, given the readings up to that step."""
        return self._details.states and _frame(self._details.states.filtered, 1)

    @property
    def smoothed(self) -> "pd.DataFrame | None":
        """The same, given all the readings."""
        return self._details.states and _frame(self._details.states.smoothed, 1)

    @property
    def predicted(self) -> "pd.DataFrame | None":
        """The probability of each state, and the availability, at the steps after now."""
        return self._details.states and _frame(self._details.states.predicted, self.now + 1)

    @property
    def mttf(self) -> float | None:
        """The mean time that a new asset is up before it is first down."""
        return None if self.life is None or self.now else self.life.mean

    @property
    def mtbf(self) -> float | None:
        """The mean time from one failure to the next, time down included, in the long run."""
        cycle = self._details.cycle
        return None if cycle is None else 1 / cycle.frequency if cycle.frequency else math.inf

    @property
    def mttr(self) -> float | None:
        """The mean time down for each failure in the long run. NaN if the asset is then never down."""
        if (cycle := self._details.cycle) is None:
            return None
        if cycle.stuck or not cycle.frequency:
            return math.inf if cycle.unavailability else math.nan
        return cycle.unavailability / cycle.frequency

    def _content(self) -> dict[str, Any]:
        content = {"name": self.study.name, "step": parsed(self.study).model.clock.text(1), "now": self.now}
        content |= {"maintained": self.maintained, "probability": self.probability}
        for key in ("filtered", "smoothed", "predicted", "log_likelihood"):
            content[key] = self._details.states and getattr(self._details.states, key)
        life = self.life
        times = {"mttf": self.mttf, "mtbf": self.mtbf, "mttr": self.mttr}
        # JSON has no infinity: such a value is null, and named here.
        infinite = [key for key, value in (times | {"life.mean": life and life.mean}).items() if value == math.inf]
        return {**content, "life": life and vars(life), **times, "infinite": infinite}

    def blocks(self) -> Sequence[str | Table]:
        said = " ".join([f"{self.study.name}.", *sentences(self)])
        return [said, *time_tables(self), *state_tables(self, _SUMMARY_ROWS)]


def _policy(answer: Answer) -> str:
    if answer.maintained and parsed(answer.study).model.rules:
        return "under the study's policy"
    return "if nothing more is done" if answer.now else "with no maintenance"


def sentences(answer: Answer) -> list[str]:
    model, found, said = parsed(answer.study).model, details_of(answer), []
    if answer.now:
        steps = found.history.steps
        read = _count(sum(len(step.readings or ()) for step in steps), "reading")
        done = _count(sum(name in model.actions for step in steps for name in step.actions or ()), "action")
        said.append(f"{found.history.subject} is at step {answer.now}, after {read} and {done} in all.")
    if answer.probability is not None:
        events = "; ".join(_requirement_text(model, each) for each in found.requirements[:8])
        more = f"; and {len(found.requirements) - 8} more" if len(found.requirements) > 8 else ""
        said.append(f"The probability is {show(answer.probability)}, {_policy(answer)}, that {events}{more}.")
    if life := answer.life:
        low, median, high = (_duration(model, steps, _unit(answer)) for steps in life.quantiles.values())
        what = "Its remaining life" if answer.now else "The life of a new asset"
        figures = f"mean {mean_life(answer)}, median {median}, 90% interval {low} to {high}"
        said.append(f"{what}, until it is first down {_policy(answer)}: {figures}.")
        if life.never:
            said.append(f"The mean is infinite because it is never down with probability {show(life.never)}.")
    return said


def _unit(answer: Answer) -> str:
    """One unit for all the figures of the life."""
    assert answer.life is not None
    sizes = [steps for steps in (answer.life.quantiles[0.5], answer.life.mean) if math.isfinite(steps)]
    return parsed(answer.study).model.clock.readable_unit(max(sizes, default=answer.life.quantiles[0.05]))


def mean_life(answer: Answer) -> str:
    assert answer.life is not None
    if math.isnan(answer.life.mean):
        return f"at least {_duration(parsed(answer.study).model, answer.life.at_least)}"
    return _duration(parsed(answer.study).model, answer.life.mean, _unit(answer))


def time_tables(answer: Answer) -> list[Table]:
    if answer.mttf is None:
        return []
    model, rows = parsed(answer.study).model, [("MTTF", mean_life(answer), "from new until first down")]
    if answer.mtbf is not None and answer.mttr is not None:
        between, down = "from one failure to the next, in the long run", "down for each failure, in the long run"
        if math.isinf(answer.mtbf):
            between = "failures do not recur in the long run"
        if not math.isfinite(answer.mttr):
            down = "some assets stay down for good" if answer.mttr > 0 else "it is never down in the long run"
        repair = "none" if math.isnan(answer.mttr) else _duration(model, answer.mttr)
        rows += [("MTBF", _duration(model, answer.mtbf), between), ("MTTR", repair, down)]
    return [Table("", ["", "mean time", ""], rows)]


def state_tables(answer: Answer, limit: int | None = None) -> list[Table]:
    if (states := details_of(answer).states) is None:
        return []
    filtered, predicted = states.filtered, states.predicted
    ahead = len(predicted["availability"])
    steps = sorted({max(ahead // 4, 1), max(ahead // 2, 1), ahead})
    columns = ["", "now", *(f"in {parsed(answer.study).model.clock.readable(step)}" for step in steps)]
    rows = [
        [
            key.removeprefix("state.").removeprefix("context.").replace(".", ": ", 1),
            *np.round([now[-1], *predicted[key][np.array(steps) - 1]], 4),
        ]
        for key, now in filtered.items()
    ]
    cut = f" (first {limit} of {len(rows)})" if limit and len(rows) > limit else ""
    return [Table(f"Probabilities, {_policy(answer)}{cut}", columns, rows[:limit])]


def _frame(curves: Curves, first: int) -> Any:
    import pandas as pd

    frame = pd.DataFrame(curves)
    return frame.set_axis(pd.RangeIndex(first, first + len(frame), name="step"))


def _count(number: int, word: str) -> str:
    return f"{number:,} {word}s" if number > 1 else f"{number or 'no'} {word}"


def _duration(model: Model, steps: float, unit: str | None = None) -> str:
    if not math.isfinite(steps):
        return "too long to find" if math.isnan(steps) else "infinite"
    return model.clock.text(steps, unit or model.clock.readable_unit(steps), 4)


def _requirement_text(model: Model, each: Requirement) -> str:
    named = {model.down: "the asset is down", model.down.opposite(): "the asset is up"} if model.down != NEVER else {}
    when = f"at step {each.first}" if each.first == each.last else f"from step {each.first} to {each.last}"
    return f"{named.get(each.condition) or in_words(each.condition)} {when}"


def query(
    study: StudySource,
    *,
    holds: Timed | None = None,
    readings: Timed | None = None,
    actions: Timed | None = None,
    asset: str | None = None,
    records: "Records | None" = None,
    as_of: Any = None,
    ahead: str | int | None = None,
    maintained: bool = True,
    parameters: Mapping[str, Any] | None = None,
) -> Answer:
    """Put a question to a study, and get an exact answer.

    With `holds`, it gives the probability of a sequence of conditions. With a history (`readings` and `actions`, or
    an `asset`), it gives the past, present and future states and the remaining life. With neither, it gives the
    life of a new asset, MTTF, MTBF and MTTR. A time is a step or a duration, counted as schedules count it.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    holds : mapping, optional
        {time or "time to time": condition}. A condition is written as in a study, or is "up" or "down". A time may
        also be "now", or such as "now + 2 years".
    readings : mapping, optional
        {time: {inspection: label}} for an asset that was new at step 1.
    actions : mapping, optional
        {time: action or actions}: all the work done on that asset.
    asset : str, optional
        The name of an asset in the records, in place of `readings` and `actions`.
    records : path or DataFrame, optional
        A table to use in place of the study's `records.file`.
    as_of : optional
        The time that is "now"; for an `asset`, written as in the records. By default that of the last record.
    ahead : str or int, optional
        How far to predict. By default the study's horizon.
    maintained : bool
        Whether the study's rules apply from now on. If not, nothing is done.
    parameters : mapping, optional
        Other values for the study's `parameters`.

    Returns
    -------
    Answer
        The probability, the states or the mean times, as the question calls for.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008), on graphical duration models.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> round(maintlab.query("barrier/barrier.yaml", holds={"1 to 5 days": "up"}).probability, 2)
    0.68
    """
    study = load_typical(study, parameters)
    model = parsed(study).known_model()
    if asset is None and records is not None:
        raise InputError("Records are given, but no asset", f"Name one with {option('asset')}, or use `worklist`")
    if asset is not None and (readings or actions):
        raise InputError("Both an asset and readings or actions are given", "Add those to the asset's records")
    if asset is None:
        history = asking.given_history(model, readings, actions, as_of)
    else:
        history = asking.recorded_history(study, str(asset), records, as_of)
    requirements = asking.read_requirements(model, holds, history.now)
    if model.down == NEVER and not (history.now or requirements):
        remedy = f"Add `down`, or ask with {option('holds')}"
        raise InputError("The study has no `down`, so its life never ends", remedy, model.file)
    steps = min(model.horizon, asking.MAX_STEPS) if ahead is None else asking.step_of(model, str(ahead))
    try:
        return _answer(study, history, requirements, steps, maintained)
    except TooLargeError as error:
        remedy = f"Use a longer `step`, a shorter {option('ahead')}, or a study of the components concerned"
        raise TooLargeError(error.cause, remedy, error.file) from None


def _cycle(model: Model, members: Sequence[Member], notices: list[str]) -> Cycle:
    try:
        return cycle_of(members, notices)
    except TooLargeError as error:
        if len(members[0].parts) == 1:
            raise
        try:  # groups that keep in step with one another can only be followed together
            return cycle_of([Member(1.0, {}, [Part(model)])], notices)
        except TooLargeError:
            raise error from None


def _answer(
    study: Study, history: History, requirements: Sequence[Requirement], ahead: int, maintained: bool
) -> Answer:
    model = prepared(history.model or parsed(study).model, history.last_read, maintained=maintained)
    notices = [*model.notices, *history.notices]
    states = chances = life = cycle = None
    if history.now or not requirements:
        members = members_of(model, history)
        if history.now:
            states = estimate(model, members, history, ahead)
            members = [replace(m, weight=w) for m, w in zip(members, states.weights.tolist(), strict=True) if w > 0]
        try:
            life = None if model.down == NEVER else life_of(members, history, ahead, notices)
            cycle = None if history.now else _cycle(model, members, notices)
        except TooLargeError as error:
            if life is None and states is None:
                raise
            notices.append(f"{error.cause}, so {'MTBF and MTTR are' if life else 'the remaining life is'} left out.")
    if requirements:
        members = members_of(replace(model, down=NEVER), history, requirements)
        chances = sequence_chances(members, history, max(each.last for each in requirements))
    if any(wear.tick for component in model.components.values() for wear in component.wear.values()):
        notices.append("`age_step` counts some ages in bands, so these figures are approximate.")
    findings = Findings(history, requirements, chances, states, cycle)
    return Answer(study, history.now, maintained, life, tuple(dict.fromkeys(notices)), findings)
