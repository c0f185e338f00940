"""One step of a study as polynomials (Rozas 2014, section 3.3).

The unknowns x are the probabilities of the cells: *joint* contexts, states, laws and ages. The next x, and each series,
is linear in x, with coefficients that are polynomials in the probabilities, the costs, the chances of leaving at each
age, and one 0-or-1 symbol for each schedule and season. The sum over readings and actions is taken inside each cell, so
an action keeps its dependence on the state that caused it, which the thesis's product of marginals loses.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy

from maintlab.core.errors import InputError
from maintlab.multistate.analysis.export.naming import Names, owner_of, plain
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import DEPTH
from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.ageing import Hazard
from maintlab.multistate.exact.statespace.graph import ADVANCE, NO_VECTOR, RESTART, Graph, stages_of
from maintlab.multistate.exact.statespace.situations import Step, read_during_step, read_on_arrival
from maintlab.multistate.exact.statespace.timetable import timetable
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar, series
from maintlab.multistate.model.lowering import lower

MAX_CELLS, MAX_KINDS, MAX_OPERATIONS, MAX_TERMS, MAX_STEPS = 2_000, 64, 30_000, 100_000, 100_000
_PREFIXES = {"share": "p", "cost": "c", "value": "v"}
_UNSAID = {"components", "contexts", "inspections", "derived", "actions", "indicators", "wear", "then", "reports"}
_UNSAID |= {"values", "cost", "value", "sets"}

Cell = tuple[int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Polynomials:
    """SymPy expressions, for one asset. `start` gives the cells at step 1, and `update` those at step t + 1 from those
    at t. A series at step t is `series` at t plus `series_next` at t - 1, which holds entries. `values` are the study's
    own, `calendar` has each 0-or-1 symbol's value at each step, and `meanings` says what every symbol stands for."""

    start: Mapping[Any, Any]
    update: Mapping[Any, Any]
    series: Mapping[str, Any]
    series_next: Mapping[str, Any]
    values: Mapping[Any, float]
    calendar: Mapping[Any, Sequence[int]]
    meanings: Mapping[Any, str]


def _numbered(word: str, number: int, among: int) -> str:
    return f" {word}{number}" if among > 1 else ""


class _Writer:
    def __init__(self, model: m.Model) -> None:
        self.whole, self.model = model, lower(model)
        self.names = Names()
        self.meanings: dict[Any, str] = {}
        self.values: dict[Any, float] = {}
        self.calendar: dict[Any, list[int]] = {}
        self.chances: dict[Hazard, list[list[Any]]] = {}

    def symbol(self, name: str, meaning: str, value: float | None = None) -> Any:
        """Every name has a prefix of ours, so none is a word of Python's."""
        symbol = sympy.Symbol(self.names.new(name))
        self.meanings[symbol] = meaning
        if value is not None:
            self.values[symbol] = value
        return symbol

    def check(self, size: float, limit: int, what: str) -> None:
        if size > limit:
            remedy = "Polynomials suit small studies: use a longer `step`, a shorter `horizon` or fewer components"
            raise InputError(f"The polynomials would pass the limit of {limit:,} {what}", remedy, self.model.file)

    def slots(self) -> dict[m.Slot, Any]:
        """An expression for each cost and probability. Of probabilities that sum to 1, one is what the others leave."""
        model, numbers = self.model, self.model.numbers
        stays = [stay for name in model.components for stage in stages_of(model, name) for stay in stage.stays]
        in_laws = {slot for stay in stays for slot in stay.all_slots()}
        groups = [s.slots for s in model.shares if not s.has_rest and s.slots and in_laws.isdisjoint(s.slots)]
        rests = {min(reversed(slots), key=lambda slot: numbers[slot].parameter is not None): slots for slots in groups}
        named: dict[Any, Any] = {}
        found = {}
        for slot, number in enumerate(numbers):
            if number.kind in _PREFIXES and slot not in in_laws and slot not in rests:
                key, value = (number.parameter or slot, model.values[slot]), model.values[slot]
                words = [word for word in number.place.path.split(".") if word not in _UNSAID]
                name = " ".join([_PREFIXES[number.kind], *([number.parameter] if number.parameter else words)])
                meaning = f"parameter {number.parameter}" if number.parameter else number.place.path
                found[slot] = named[key] = named[key] if key in named else self.symbol(name, meaning, value)
        for rest, slots in rests.items():
            found[rest] = 1 - sympy.Add(*(found[slot] for slot in slots if slot != rest))
        return found

    def kinds(self) -> dict[Step, Any]:
        """Every kind of step, with the product of 0-or-1 symbols that selects it."""
        model, each = self.model, []
        self.check(model.horizon, MAX_STEPS, "steps")
        for shift, read in enumerate((read_during_step(model), read_on_arrival(model))):
            for name, timing in (item for item in model.calendar.items() if item[0] in read):
                codes, labels = calendar.codes(timing, model.horizon + shift)[shift:], calendar.labels_of(timing)
                flags = []
                for code, label in list(enumerate(labels))[1:]:
                    if isinstance(timing, m.Cycle):
                        prefix, when = ("next ", " at the next step") if shift else ("", "")
                        words = f"{prefix}is {name} {label}", f"{name} is {label}{when}"
                    else:
                        owner = owner_of(self.whole, timing)
                        words = f"due {owner}", f"the schedule of {owner} falls due"
                    flags.append(self.symbol(words[0], f"1 if {words[1]}, else 0"))
                    self.calendar[flags[-1]] = (codes == code).astype(int).tolist()
                each.append([(shift, (name, x), f) for x, f in zip(labels, [1 - sum(flags), *flags], strict=True)])
        self.check(math.prod(map(len, each)), MAX_KINDS, "combinations of schedules and seasons")
        kinds = {}
        for choice in itertools.product(*each):
            known, known_next = (tuple(pair for at, pair, _ in choice if at == shift) for shift in (0, 1))
            kinds[Step(known, known_next)] = sympy.Mul(*(flag for _, _, flag in choice))
        return kinds

    def ages(self, stage: ageing.Stage) -> int:
        ageless = ageing.is_ageless(self.model, stage.stays, ())
        return 1 if ageless else ageing.ages_needed(self.model, stage, self.model.horizon + 1, DEPTH)

    def law_number(self, stage: ageing.Stage) -> str:
        alike = [other for other in stages_of(self.model, stage.component) if other.state == stage.state]
        return _numbered("law", alike.index(stage) + 1, len(alike))

    def hazard(self, hazard: Hazard) -> list[list[Any]]:
        """By age: the chance of staying, then of each exit. What is impossible or certain at an age is a number."""
        if hazard not in self.chances:
            stage, count = hazard.stage, self.ages(hazard.stage)
            self.check(count, MAX_CELLS, "cells")
            stresses = self.model.components[stage.component].wear[stage.state].stress.results()
            name = f"{plain(stage.component)} {stage.state}{self.law_number(stage)}"
            name += _numbered("stress", stresses.index(hazard.stress) + 1, len(stresses))
            self.chances[hazard] = []
            for age, (keep, *leaves) in enumerate(ageing.chances(self.model, self.model.values, hazard, count)[0].T):
                row: list[Any] = [sympy.S.Zero] * len(leaves)
                ways = [way for way, chance in enumerate(leaves) if chance > 0]
                for way in ways[: len(ways) - int(keep == 0)]:
                    full = name + _numbered("exit", way + 1, len(leaves)) + _numbered("age", age, count)
                    row[way] = self.symbol(f"h {full}", f"chance of leaving: {full}", float(leaves[way]))
                if keep == 0:
                    row[ways[-1]] = 1 - sum(row)
                self.chances[hazard].append([1 - sum(row), *row])
        return self.chances[hazard]

    def cell(self, graph: Graph, cell: Cell) -> Any:
        mode, ages = graph.modes[cell[0]], cell[1]
        parts = list(zip(graph.stored, mode.contexts, strict=True))
        for stage, age in zip((graph.stages[index] for index in mode.stages), ages, strict=True):
            label = stage.state + self.law_number(stage) + _numbered("age", age, self.ages(stage))
            parts.append((plain(stage.component), label))
        meaning = "probability that " + " and ".join(f"{name} is {label}" for name, label in parts)
        return self.symbol(" ".join(["x", *(label for _, label in parts)]), meaning)

    def graph(self, kinds: Mapping[Step, Any], outputs: Sequence[str]) -> tuple[Graph, Any]:
        """The graph with weights in a ring of polynomials, whose sparse arithmetic is far faster than `expand`."""
        model, slots = self.model, self.slots()
        stages = [stage for name in model.components for stage in stages_of(model, name)]
        timeless = [stay for s in stages if all(x.law(model.values).memoryless for x in s.stays) for stay in s.stays]
        free = {*slots, *(slot for stay in timeless for slot in stay.all_slots())}
        graph = partial(Graph, model, [timetable(model, [model.calendar], 1).start], list(kinds), outputs, free)
        # A first pass on a tape finds the size, and the hazards that need symbols, before any algebra.
        tape = graph().tape
        self.check(len(tape), MAX_OPERATIONS, "operations")
        inputs = {key: self.hazard(key[0])[0][key[1]] for key in tape.inputs if isinstance(key, tuple)} | slots
        ring = sympy.ring(list(self.meanings) or [sympy.Dummy()], sympy.QQ)[0]
        return graph(symbol=lambda key: ring(inputs.get(key, 0))), ring

    def write(self) -> Polynomials:
        names = series.series_names(self.model)
        names = [name for name in names if name not in (*series.SURVIVAL_SERIES, "discounted_cost")]
        kinds = self.kinds()
        graph, ring = self.graph(kinds, series.raw_names(names))
        vectors = {first + row: (h, row) for h, first in graph.vectors.items() for row in range(len(h.stage.stays) + 1)}
        caps = [[self.ages(graph.stages[stage]) - 1 for stage in mode.stages] for mode in graph.modes]
        terms: dict[Any, dict[Any, Any]] = defaultdict(lambda: defaultdict(lambda: ring.zero))
        for flag, transitions in zip(map(ring, kinds.values()), graph.transitions, strict=True):
            for (mode, *rest), weight in (*transitions.moves.items(), *transitions.payoffs.items()):
                terms[mode][tuple(rest)] += flag * weight
        self.check(sum(len(weight) for each in terms.values() for weight in each.values()), MAX_TERMS, "terms")
        weights = {mode: {key: w.as_expr() for key, w in each.items() if w} for mode, each in terms.items()}

        newborn = (0,) * len(self.model.components)
        cells = [(mode, newborn) for mode in graph.starts[0]]
        symbols = {cell: self.cell(graph, cell) for cell in cells}
        sums: dict[Any, list[Any]] = defaultdict(list)
        written = 0
        for cell in cells:  # grows as cells are found
            for (branch, *rest), weight in weights.get(cell[0], {}).items():
                used = [(*vectors[v], age) for v, age in zip(branch, cell[1], strict=True) if v != NO_VECTOR]
                factors = [self.hazard(hazard)[age][row] for hazard, row, age in used]
                if 0 in factors:
                    continue
                target = rest[0]
                if len(rest) == 2:
                    moved = zip(rest[0], cell[1], caps[rest[1]], strict=True)
                    target = rest[1], tuple(0 if c == RESTART else min(a + (c == ADVANCE), cap) for c, a, cap in moved)
                    if target not in symbols:
                        cells.append(target)
                        symbols[target] = self.cell(graph, target)
                sums[target].append(sympy.Mul(symbols[cell], weight, *factors))
                written += len(sympy.Add.make_args(weight))
            self.check(len(cells), MAX_CELLS, "cells")
            self.check(written, MAX_TERMS, "terms")

        found: list[dict[str, Any]] = [{}, {}]
        for name in names:
            for raw, later in series.raw_terms(name):
                found[later][name] = sympy.Add(*sums[graph.outputs[raw]])
        start = {symbols[mode, newborn]: ring(weight).as_expr() for mode, weight in graph.starts[0].items()}
        update = {symbols[cell]: sympy.Add(*sums[cell]) for cell in sorted(cells)}
        start = {symbol: start.get(symbol, sympy.S.Zero) for symbol in update}
        return Polynomials(start, update, found[0], found[1], self.values, self.calendar, self.meanings)


def polynomials_of(model: m.Model) -> Polynomials:
    try:
        return _Writer(model).write()
    except limits.TooLargeError as error:
        raise InputError(error.cause, "Polynomials suit small studies: use fewer components", model.file) from None


def python_text(found: Polynomials) -> str:
    """A module that rebuilds the polynomials with SymPy alone. Users' text is in it only as escaped strings."""

    def expressions(name: str, items: Mapping[Any, Any]) -> Iterator[str]:
        yield f"\n{name} = {{"
        for key, expression in items.items():
            # One term a line: Python cannot compile a very long sum.
            terms = [sympy.sstr(term, order="none") for term in sympy.Add.make_args(expression)]
            yield from (f"    {key!a}: Add(", *(f"        {term}," for term in terms), "    ),")
        yield "}"

    lines = [f'"""One step of a study as polynomials, written by maintlab (format 1).\n\n{_GUIDE}"""', ""]
    lines += ["from sympy import Add, symbols", ""]
    lines += [f'{symbol} = symbols("{symbol}")  # {ascii(meaning)[1:-1]}' for symbol, meaning in found.meanings.items()]
    for name in ("values", "calendar"):
        lines += [f"\n{name} = {{", *(f"    {key}: {value}," for key, value in getattr(found, name).items()), "}"]
    for name in ("start", "update", "series", "series_next"):
        lines += expressions(name, getattr(found, name))
    return "\n".join([*lines, ""])


_GUIDE = """`start` gives the probabilities of the cells at step 1, and `update` those at step t + 1 from those at t.
For one asset, a series at step t is `series` at t plus `series_next` at t - 1, which holds entries.
`values` are the study's own, and `calendar` has each 0-or-1 symbol's value at steps 1, 2, ...
"""
