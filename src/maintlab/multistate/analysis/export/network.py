"""A study as a two-slice Bayesian network: a graphical duration model (Donat et al. 2008) with its policy.

A slice is one step. Each component has its state, its age in that state, the law of its stay where there is a choice,
the effect of the step's actions, and its *move*: it stays, leaves by an exit or is set. The next slice's state, age and
law follow from the move. Ages count up, where the paper counts down, because a stress acts on the hazard at an age.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from maintlab.core.errors import InputError
from maintlab.multistate.analysis.export.naming import Names, owner_of, plain, safe_labels
from maintlab.multistate.exact.chain import DEPTH
from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.graph import stages_of
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import NEVER, Situation
from maintlab.multistate.model.lowering import lower

MAX_PROBABILITIES = 3_000_000
_NO_YES = ("no", "yes")
_STAYS, _HOLDS = "stays", "holds"

T = TypeVar("T")
# A variable is (role, name). Those that conditions read have the role "".
Key = tuple[str, str]
Chances = Iterable[tuple[Any, float]]


class _Given(dict[Any, Any]):
    """The parents' labels in one slice, by key, and by name where conditions can read them."""

    def __missing__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise KeyError(name)
        return self["", name]


@dataclass(frozen=True, eq=False)
class Table:
    """`chances(before, now)` gives the distribution from the parents in the slice before and in the same one."""

    before: Sequence[Key]
    now: Sequence[Key]
    chances: Callable[[Any, Any], Chances]


@dataclass(frozen=True, eq=False)
class Variable:
    meaning: str
    labels: Sequence[Any]
    first: Table
    later: Table


def _within(parents: Iterable[Key], chances: Callable[[Any], Chances]) -> Table:
    return Table((), list(dict.fromkeys(parents)), lambda _, now: chances(now))


def _keys(*names: Iterable[str]) -> list[Key]:
    return [("", name) for name in sorted(set().union(*names))]


def _pick(cases: m.Cases[T], situation: Situation) -> T:
    """A table has rows for situations that cannot occur; any case will do for those that match none."""
    return next((value for condition, value in cases.branches if condition.holds(situation)), cases.results()[-1])


def _sure(label: Any) -> Chances:
    return [(label, 1.0)]


_AT_ZERO = _within((), lambda _: _sure(0))


class Network:
    """Valid for the steps up to the study's horizon: greater ages, and later dates, are not told apart."""

    def __init__(self, model: m.Model) -> None:
        whole, model = model, lower(model)
        self.model = model
        self._dated = {n: f"{owner_of(whole, s)} due" for n, s in model.calendar.items() if isinstance(s, m.Schedule)}
        self.variables: dict[Key, Variable] = {}
        for name, timing in model.calendar.items():
            self._add_calendar(name, timing)
        for name, context in model.contexts.items():
            drawn = _within(_keys(context.values.names()), partial(self._drawn, context.values))
            kept = Table([("", name)], (), lambda before, _, name=name: _sure(before[name]))  # type: ignore[misc]
            self._add(("", name), "context", model.labels[name], drawn, drawn if context.each_step else kept)
        for name in model.components:
            self._add_component(name)
        for name, signal in model.signals.items():
            table = _within(_keys(signal.inputs()), partial(self._signal, signal))
            role = "inspection" if signal.is_inspection else "derived variable"
            self._add(("", name), role, model.labels[name], table)
        for name in model.actions:
            self._add_action(name)
        if model.down != NEVER:
            table = _within(_keys(model.down.names()), lambda now: _sure(_NO_YES[model.down.holds(now)]))
            self._add(("down", ""), "whether the asset is down", _NO_YES, table)
        # pyAgrum reads the slice from the digits that end a name.
        names = Names(lambda name: re.sub(r"(?<=\d)$", "_", re.sub(r"^(?=\d)", "n_", name)))
        users_first = sorted(self.variables, key=lambda key: (key[0] not in ("", "action"), m.HIDDEN in key[1]))
        self.names = {key: names.new(f"{self._shown(key[1])} {key[0].removesuffix('action')}") for key in users_first}
        self._check_size()
        self.labels = {key: safe_labels(map(str, variable.labels)) for key, variable in self.variables.items()}

    def _shown(self, name: str) -> str:
        return self._dated.get(name) or plain(name)

    def _add(self, key: Key, role: str, labels: Sequence[Any], first: Table, later: Table | None = None) -> None:
        self.variables[key] = Variable(f"{role} {self._shown(key[1])}".strip(), labels, first, later or first)

    def _drawn(self, cases: m.Cases[m.Outcome], situation: Situation) -> Chances:
        return _pick(cases, situation).chances(self.model.values)

    def _signal(self, signal: m.Signal, now: Situation) -> Chances:
        return self._drawn(signal.outcome, now) if signal.when.holds(now) else _sure(m.SKIPPED)

    def _add_calendar(self, name: str, timing: calendar.Timing) -> None:
        lead, period = calendar.repetition([timing])
        count, clock = min(lead + period, self.model.horizon), ("clock", name)
        after_last = lead if count == lead + period else count - 1
        codes, labels = calendar.codes(timing, count), calendar.labels_of(timing)
        following = [*range(1, count), after_last]
        tick = Table([clock], (), lambda before, _: _sure(following[before[clock]]))
        self._add(clock, "steps into the period of:", range(count), _AT_ZERO, tick)
        role = "cycle" if isinstance(timing, m.Cycle) else "schedule:"
        self._add(("", name), role, labels, _within([clock], lambda now: _sure(labels[codes[now[clock]]])))

    def _add_action(self, name: str) -> None:
        model = self.model
        rivals = {other for other, action in model.actions.items() if name in action.replaces}
        rules = [rule for rule in model.rules if rule.action == name or rule.action in rivals]

        def done(now: Situation) -> Chances:
            return _sure(_NO_YES[{rule.action for rule in rules if rule.when.holds(now)} == {name}])

        self._add(("action", name), "action", _NO_YES, _within(_keys(*(rule.when.names() for rule in rules)), done))

    def _add_effect(self, name: str) -> list[str]:
        """Gives the states that actions can set."""
        model = self.model
        sets = {other: action.sets[name] for other, action in model.actions.items() if name in action.sets}
        reached = {state for cases in sets.values() for outcome in cases.results() for state in outcome.support}
        states = [state for state in model.labels[name] if state in reached]

        def effect(now: Any) -> Chances:
            chances: dict[str, float] = defaultdict(float, {m.SAME: 1.0})
            for other in [other for other in reversed(sets) if now["action", other] == "yes"]:
                untouched = chances.pop(m.SAME, 0.0)
                for label, chance in self._drawn(sets[other], now):
                    chances[label] += untouched * chance
            return chances.items()

        if states:
            parents = [*(("action", other) for other in sets), *_keys(*(cases.names() for cases in sets.values()))]
            self._add(("effect", name), "what actions do to", [m.SAME, *states], _within(parents, effect))
        return states

    def _add_component(self, name: str) -> None:
        model, component = self.model, self.model.components[name]
        state, age, law, effect, move = ((role, name) for role in ("", "age", "law", "effect", "move"))
        wears, stages = component.wear.values(), defaultdict(list)
        for stage in stages_of(model, name):
            stages[stage.state].append(stage)
        aged = [s for each in stages.values() for s in each if not ageing.is_ageless(model, s.stays, ())]
        ages = max((ageing.ages_needed(model, stage, model.horizon, DEPTH) for stage in aged), default=1)
        ticks = {wear.tick for wear in wears if wear.tick}
        exits = [f"exit {number + 1}" for number in range(max((len(wear.exits) for wear in wears), default=0))]
        set_to = {f"set {label}": label for label in self._add_effect(name)}

        @cache
        def hazards(stage: ageing.Stage, stress: m.Slot) -> list[list[float]]:
            return ageing.chances(model, model.values, ageing.Hazard(stage, stress), ages)[0].T.tolist()

        def moving(now: Any) -> Chances:
            if now.get(effect, m.SAME) != m.SAME:
                return _sure(f"set {now[effect]}")
            if (wear := component.wear.get(now[name])) is None:
                return _sure(_STAYS)
            stage = stages[now[name]][min(now.get(law, 0), len(stages[now[name]]) - 1)]
            staying = _HOLDS if wear.tick and now[wear.tick] == calendar.NOT_DUE else _STAYS
            return zip([staying, *exits], hazards(stage, wear.stress.pick(now))[now.get(age, 0)], strict=False)

        ways = [way for wear in wears for way in wear.exits]
        read = set().union(*(way.to.names() for way in ways))
        ahead = {other for other in read if other in model.contexts or other in model.calendar}

        def arriving(before: Any, now: Any) -> Chances:
            own = component.wear[before[name]].exits if before[name] in component.wear else ()
            if way := dict(zip(exits, own, strict=False)).get(before[move]):
                return self._drawn(way.to, _Given(before | now))
            return _sure(set_to.get(before[move], before[name]))

        initial = _within(_keys(component.initial.names()), partial(self._drawn, component.initial))
        following = Table([move, *_keys({name}, read - ahead)], _keys(ahead), arriving)
        self._add(state, "timer:" if name.startswith(m.HIDDEN) else "component", component.states, initial, following)

        def older(before: Any, _: Any) -> Chances:
            return _sure({_STAYS: min(before[age] + 1, ages - 1), _HOLDS: before[age]}.get(before[move], 0))

        if ages > 1:
            self._add(age, "age in its state of", range(ages), _AT_ZERO, Table([move, age], (), older))
        self._add_law(name, stages)
        parents = [key for key in (effect, law, age) if key in self.variables]
        parents += _keys({name}, ticks, *(wear.stress.names() for wear in wears))
        moves = [_STAYS, *([_HOLDS] if ticks else []), *exits, *set_to]
        self._add(move, "next move of", moves, _within(parents, moving))

    def _add_law(self, name: str, stages: Mapping[str, Sequence[ageing.Stage]]) -> None:
        state, law, move, wears = ("", name), ("law", name), ("move", name), self.model.components[name].wear

        def chosen(before: Any, now: Any) -> Chances:
            if before.get(move) in (_STAYS, _HOLDS):
                return _sure(before[law])
            seen = _Given(now | {m.CAME_FROM: before.get(state, "")})
            own = wears[now[name]].exits if now[name] in wears else ()
            return _sure([stage.stays for stage in stages[now[name]]].index(tuple(_pick(w.stay, seen) for w in own)))

        if (laws := max(map(len, stages.values()))) > 1:
            reads = set().union(*(way.stay.names() for wear in wears.values() for way in wear.exits))
            now, earlier = _keys({name}, reads - {m.CAME_FROM}), [move, law, *([state] if m.CAME_FROM in reads else [])]
            self._add(law, "law of the stay of", range(laws), Table((), now, chosen), Table(earlier, now, chosen))

    def tables(self) -> Iterator[tuple[Key, str, Table]]:
        """Each variable in slice 0, which is step 1, and in slice t."""
        for key, variable in self.variables.items():
            yield from ((key, "0", variable.first), (key, "t", variable.later))

    def size(self, key: Key, table: Table) -> int:
        return math.prod(len(self.variables[other].labels) for other in (key, *table.before, *table.now))

    def _check_size(self) -> None:
        sizes = [(self.size(key, table), key) for key, _, table in self.tables()]
        if sum(size for size, _ in sizes) > MAX_PROBABILITIES:
            cause = f"The network passes the limit of {MAX_PROBABILITIES:,} probabilities"
            cause += f"; its largest table is for the {self.variables[max(sizes)[1]].meaning}"
            raise InputError(cause, "Use a longer `step`, a shorter `horizon` or fewer variables", self.model.file)

    def rows(self, key: Key, table: Table) -> Iterator[Mapping[int, float]]:
        """For each combination of the parents, the last changing fastest: the chances by index of label."""
        index, split = {label: at for at, label in enumerate(self.variables[key].labels)}, len(table.before)
        for labels in itertools.product(*(self.variables[other].labels for other in (*table.before, *table.now))):
            before, now = zip(table.before, labels[:split], strict=True), zip(table.now, labels[split:], strict=True)
            yield {index[label]: chance for label, chance in table.chances(_Given(before), _Given(now))}


def bifxml(network: Network) -> str:
    """The network in the XMLBIF 0.3 format. All its names are safe, so nothing needs escaping."""
    title = Names().new(network.model.name)
    lines = ['<?xml version="1.0" ?>', '<BIF VERSION="0.3">', "<NETWORK>", f"<NAME>{title}</NAME>"]
    for key, slice_name, _ in network.tables():
        outcomes = "".join(f"<OUTCOME>{label}</OUTCOME>" for label in network.labels[key])
        lines.append(f'<VARIABLE TYPE="nature"><NAME>{network.names[key]}{slice_name}</NAME>{outcomes}</VARIABLE>')
    for key, slice_name, table in network.tables():
        parents = [network.names[other] + "0" for other in table.before]
        parents += [network.names[other] + slice_name for other in table.now]
        given = "".join(f"<GIVEN>{parent}</GIVEN>" for parent in parents)
        lines.append(f"<DEFINITION><FOR>{network.names[key]}{slice_name}</FOR>{given}<TABLE>")
        for row in network.rows(key, table):
            cells = ["0"] * len(network.labels[key])
            for at, chance in row.items():
                cells[at] = f"{chance:.15g}" if chance > 1e-300 else "0"
            lines.append(" ".join(cells))
        lines.append("</TABLE></DEFINITION>")
    return "\n".join([*lines, "</NETWORK>", "</BIF>", ""])
