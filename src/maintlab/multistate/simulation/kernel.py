"""The event loop. Nothing is worked out at a step unless something that it reads has changed, or its time has come.

- A stay draws E ~ Exp(1) once, and ends at the first step at which Σ stress · ΔH exceeds E. The date is found by
  bisection, and found again only if the stress changes.
- A label that is drawn afresh at each step, with chance p, repeats for a geometric number of steps. So that number is
  drawn, and then a label from among the others.
- A random number is a hash of (seed, run, stream, counter). A stay's counter is the number of earlier stays in its
  state; any other draw's is the step. No draw therefore depends on how many others were made.

Steps count from 0 here. The queue is a tournament tree over the keys step · 2²⁴ + node.
"""

import numpy as np

from maintlab.core.kernels import inline_kernel, kernel
from maintlab.multistate.simulation.own_ratios import MET_SPACING, OwnRatios

# The kinds of node.
CALENDAR, ONCE, DRAW, LATCH, EFFECT, LEAVE, ARRIVE, STAY, METER, LOG = range(10)
NONE = GAP = -1
NEVER = 1 << 38
NODE_BITS = 24
COST = 0
# The columns of `totals`.
EARLY, LATE, LEAST, MOST = range(4)
# The kernel returns after about this many events, a fraction of a second, so that Ctrl-C is heard.
_EVENTS_A_CALL = 3_000_000


@inline_kernel
def _mix(bits: int) -> int:
    """The finaliser of SplitMix64."""
    z = np.uint64(bits) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inline_kernel
def _uniform(stream: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    return ((_mix(stream ^ _mix(counter)) & ((1 << 52) - 1)) + 0.5) / (1 << 52)


@inline_kernel
def _schedule(queue: np.ndarray, node: int, step: int) -> None:
    place, key = len(queue) // 2 + node, step << NODE_BITS | node
    while place > 1:
        queue[place] = key
        key = min(key, queue[place ^ 1])
        place >>= 1
    queue[1] = key


@inline_kernel
def _hasten(queue: np.ndarray, node: int, step: int) -> None:
    place, key = len(queue) // 2 + node, step << NODE_BITS | node
    while queue[place] > key:  # queue[0] is below every key
        queue[place] = key
        place >>= 1


@inline_kernel
def _pass_on(
    gates: np.ndarray, links: np.ndarray, queue: np.ndarray, flipped: np.ndarray, first: int, change: int, step: int
) -> None:
    """A label's gate starts (+1) or stops (-1) holding: tell the gates that it feeds, and wake their readers."""
    gates[first].count += change
    flipped[0], waiting = first, 1
    while waiting:
        waiting -= 1
        gate = gates[flipped[waiting]]
        for link in range(gate.first, gate.last):
            target = links[link]
            if target < 0:
                _hasten(queue, ~target, step)
            else:
                fed = gates[target]
                fed.count += change
                if fed.count == fed.need - (change < 0):
                    flipped[waiting] = target
                    waiting += 1


@inline_kernel
def _pick(branches: np.ndarray, gates: np.ndarray, branch: int) -> int:
    while gates[branches[branch].gate].count < gates[branches[branch].gate].need:
        branch += 1
    return branch


@inline_kernel
def _draw(choices: np.ndarray, choice: int, without: int, stream: int, counter: int) -> int:
    if choices[choice].last:
        return choice
    left = _uniform(stream, counter) * (1.0 if without == NONE else 1.0 - choices[without].chance)
    chosen = choice
    while True:
        if choice != without:
            chosen = choice
            left -= choices[choice].chance
        if left < 0 or choices[choice].last:
            return chosen
        choice += 1


@inline_kernel
def _hazard(laws: np.ndarray, hazards: np.ndarray, index: int, age: int) -> float:
    law = laws[index]
    return hazards[law.first + min(age, law.oldest)] + law.slope * max(age - law.oldest, 0)


@inline_kernel
def _total_hazard(exits: np.ndarray, laws: np.ndarray, hazards: np.ndarray, first: int, last: int, age: int) -> float:
    total = 0.0
    for way in range(first, last):
        total += _hazard(laws, hazards, exits[way].law, age)
    return total


@inline_kernel
def _length_of_stay(
    exits: np.ndarray, laws: np.ndarray, hazards: np.ndarray, first: int, last: int, age: int, limit: int, left: float
) -> int:
    """The first age by which the hazard has risen by more than `left`, or `limit` if there is none before it."""
    for way in range(first, last):
        limit = min(limit, max(laws[exits[way].law].end, age + 1))
    law = laws[exits[first].law]
    if last == first + 1 and age >= law.oldest:
        return age + 1 + int(left / law.slope) if left < law.slope * (limit - age) else limit
    reached = _total_hazard(exits, laws, hazards, first, last, age) + left
    span = limit - age
    while span > 1:
        half = span >> 1
        age += half * (_total_hazard(exits, laws, hazards, first, last, age + half) <= reached)
        span -= half
    return age + 1


@inline_kernel
def _way_out(
    exits: np.ndarray, laws: np.ndarray, hazards: np.ndarray, first: int, last: int, age: int, stress: float, u: float
) -> int:
    """The exit by which a stay ends at this age."""
    total, run_out = 0.0, NONE
    for way in range(last - 1, first - 1, -1):
        law = exits[way].law
        if laws[law].end <= age:
            run_out = way
        else:
            total += _hazard(laws, hazards, law, age) - _hazard(laws, hazards, law, age - 1)
    if run_out != NONE:
        share = -np.expm1(-stress * total)
        if u >= share:
            return run_out
        u /= share
    left, chosen = u * total, first
    for way in range(first, last):
        law = exits[way].law
        rise = _hazard(laws, hazards, law, age) - _hazard(laws, hazards, law, age - 1)
        if laws[law].end > age and rise > 0 and left >= 0:
            chosen = way
            left -= rise
    return chosen


@inline_kernel
def _own_ratio(own: OwnRatios, number: int, state: int, step: int, is_renewed: bool) -> tuple[float, int]:
    """A run's hazard ratio in a state, and the step at which it may change. After a renewal, age is in the stress."""
    ratio, holds = own.by_run[number, state], NEVER - step
    if own.shared[state]:
        ratio, holds = ratio * own.by_step[step], own.step_holds[step]
        if not is_renewed:
            age = min(own.first_age[number] + step, len(own.age_holds) - 1)
            ratio, holds = ratio * own.by_age[state, age], min(holds, own.age_holds[age])
    return ratio, step + holds


@inline_kernel
def _meet_at(exits: np.ndarray, state: np.record, stress: float) -> None:
    """Give a stay that was met the laws that were tabulated for the stress nearest to this one."""
    block = state.last - state.first
    for way in range(state.first, state.last):
        block *= exits[way].laws
    nearest = min(max(int((np.log(stress + 1e-300) - state.met_least) / MET_SPACING + 0.5), 0), state.met_stresses - 1)
    for way in range(state.first, state.last):
        exits[way].law = state.met + nearest * block + (exits[way].law - state.met) % block


# One function on purpose: with just two of its branches moved to inlined kernels, it ran 3 to 10% slower.
@kernel
def run(
    arrays: tuple,
    seed: int,
    start: int,
    edges: np.ndarray,
    cuts: np.ndarray,
    curve_of: np.ndarray,
    curves: np.ndarray,
    totals: np.ndarray,
    costs: np.ndarray,
    log: np.ndarray,
) -> tuple[int, int, int, int]:
    """Simulate some runs from `start` on. Batch b holds the runs from edges[b] to edges[b + 1].

    A run lasts cuts[2] steps. Its series are summed into totals[b, series], EARLY from cuts[0] and LATE from cuts[1];
    and their first differences into curves[b, curve_of[series]]. `log` gets rows of run, step and labels.

    Returns the next run, the number of events, the number of rows, and the branch of a gap in cases or NONE.
    """
    nodes, gates, links, branches, choices, changes, parts, states, exits, laws, hazards, logged, own, renewal = arrays
    steps, leaves = cuts[2], 1
    while leaves < len(nodes):
        leaves *= 2
    queue, opening = np.empty(2 * leaves, np.int64), np.empty(2 * leaves, np.int64)
    for index in range(leaves):
        opening[leaves + index] = index if index < len(nodes) else NEVER << NODE_BITS
    for index in range(leaves - 1, 0, -1):
        opening[index] = min(opening[2 * index], opening[2 * index + 1])
    opening[0] = -1
    flipped, sums = np.empty(len(gates), np.int64), np.empty((len(curve_of), 2))
    events = rows = batch = 0

    def tally(series: int, amount: float, since: int, until: int) -> None:
        if series != NONE:
            sums[series, EARLY] += amount * max(min(until, cuts[1]) - max(since, cuts[0]), 0)
            sums[series, LATE] += amount * max(until - max(since, cuts[1]), 0)
            if curve_of[series] != NONE:
                curves[batch, curve_of[series], since] += amount
                curves[batch, curve_of[series], until] -= amount

    for number in range(start, edges[-1]):
        if events > _EVENTS_A_CALL or 0 < len(log) < rows + steps:
            return number, events, rows, NONE
        while number >= edges[batch + 1]:
            batch += 1
        key = _mix(seed ^ _mix(number))
        for index in range(len(queue)):
            queue[index] = opening[index]
        for index in range(len(sums)):
            sums[index, EARLY] = sums[index, LATE] = 0.0
        for index in range(len(nodes)):
            nodes[index].label = nodes[index].held = NONE
            nodes[index].level = 0.0
        for index in range(len(gates)):
            gates[index].count = 0
        for index in range(len(parts)):
            parts[index].next = parts[index].state = NONE
        for index in range(len(states)):
            states[index].visits = 0

        while queue[1] >> NODE_BITS < steps:
            step, index = queue[1] >> NODE_BITS, queue[1] & ((1 << NODE_BITS) - 1)
            node = nodes[index]
            kind, label, wake, stream = node.kind, node.label, NEVER, key ^ node.stream
            events += 1
            if kind == CALENDAR:
                node.held = node.target if step == 0 else node.held + 1
                label, wake = changes[node.held].label, changes[node.held + 1].step
            elif kind == METER:
                level = branches[_pick(branches, gates, node.table)].amount
                if level != node.level:
                    if node.level != 0:
                        for series in (node.target, node.priced):
                            tally(series, node.level, node.since, step)
                    node.level, node.since = level, step
            elif kind <= EFFECT:
                branch = _pick(branches, gates, node.table)
                if branches[branch].result == GAP:
                    return number, events, rows, branch
                if branch != node.held or step == node.until:
                    without = node.choice if branch == node.held else NONE
                    node.held, node.until = branch, NEVER
                    node.choice = _draw(choices, branches[branch].result, without, stream, 2 * step)
                    if choices[node.choice].chance < 1 and kind != ONCE:
                        repeats = -np.log(_uniform(stream, 2 * step + 1)) * choices[node.choice].repeats
                        node.until = step + 1 + int(min(repeats, steps))
                wake = node.until
                if kind == EFFECT:
                    if choices[node.choice].label != NONE:
                        parts[node.target].next, wake = choices[node.choice].label, step + 1
                        _hasten(queue, parts[node.target].arrive, wake)
                elif kind != LATCH or label <= 0:
                    label = choices[node.choice].label
            elif kind == LOG:
                if branches[_pick(branches, gates, node.table)].amount:
                    log[rows, 0], log[rows, 1] = number, step
                    for column in range(len(logged)):
                        log[rows, 2 + column] = nodes[logged[column]].label
                    rows, wake = rows + 1, step + 1
            elif kind == LEAVE:
                part = parts[node.target]
                if part.next == NONE:
                    table, counter = node.table, -1
                    if step > 0:
                        state = states[part.states + part.state]
                        way, counter = state.first, 2 * ((state.visits << 20) + part.state)
                        if state.last > way + 1:
                            u = _uniform(stream, counter + 1)
                            way = _way_out(exits, laws, hazards, way, state.last, step - part.born, part.stress, u)
                        table = exits[way].to
                    branch = _pick(branches, gates, table)
                    if branches[branch].result == GAP:
                        return number, events, rows, branch
                    part.next = choices[_draw(choices, branches[branch].result, NONE, stream, counter)].label
                    _hasten(queue, part.arrive, step)
            elif kind == ARRIVE:
                part = parts[node.target]
                part.came_from, part.state, part.next, part.born = part.state, part.next, NONE, step
                label, state = part.state, states[part.states + part.state]
                state.visits += 1
                if step > 0 and label != node.label:
                    for series, amount in ((state.counted, 1.0), (state.charged, state.cost), (COST, state.cost)):
                        tally(series, amount, step, step + 1)
                _hasten(queue, part.stay, step)
            elif node.gate != NONE and label != parts[node.target].came_from + 1:
                # A STAY node's label is `came_from`, which must reach the gates before it picks its laws.
                label, wake = parts[node.target].came_from + 1, step
            else:
                part = parts[node.target]
                state = states[part.states + part.state]
                first, last, age, leaving = state.first, state.last, step - part.born, NEVER
                if first < last:
                    strain = _pick(branches, gates, state.stress)
                    if age == 0:
                        combination = strain - state.stress if state.met_stresses > 1 else 0
                        for way in range(first, last):
                            branch = _pick(branches, gates, exits[way].stay)
                            if branches[branch].result == GAP:
                                return number, events, rows, branch
                            exits[way].law = branches[branch].result
                            combination = combination * exits[way].laws + branch - exits[way].stay
                        if step == 0 and state.met != NONE:
                            for way in range(first, last):
                                exits[way].law = state.met + combination * (last - first) + way - first
                        part.left = -np.log(_uniform(stream, (state.visits << 20) + part.state))
                    elif part.stress > 0:
                        spent = _total_hazard(exits, laws, hazards, first, last, age)
                        spent -= _total_hazard(exits, laws, hazards, first, last, part.since - part.born)
                        part.left = max(part.left - part.stress * spent, 0.0)
                    part.stress, part.since = branches[strain].amount, step
                    if len(own.by_run):
                        is_renewed = renewal != NONE and nodes[renewal].label > 0
                        ratio, wake = _own_ratio(own, number, part.states + part.state, step, is_renewed)
                        part.stress *= ratio
                        if part.born == 0 and state.met != NONE:
                            _meet_at(exits, state, part.stress if state.lifelong else ratio)
                    if part.stress > 0:
                        limit, left = steps - part.born, part.left / part.stress
                        leaving = part.born + _length_of_stay(exits, laws, hazards, first, last, age, limit, left)
                _schedule(queue, part.leave, leaving)
            _schedule(queue, index, wake)
            if label != node.label:
                # The new label goes first, so that a gate that both labels feed never flips.
                for each, change in ((label, 1), (node.label, -1)):
                    if each != NONE:
                        _pass_on(gates, links, queue, flipped, node.gate + each, change, step)
                node.label = label

        for index in range(len(nodes)):
            node = nodes[index]
            if node.level != 0:
                for series in (node.target, node.priced):
                    tally(series, node.level, node.since, steps)
        for series in range(len(sums)):
            total = totals[batch, series]
            total[EARLY] += sums[series, EARLY]
            total[LATE] += sums[series, LATE]
            total[LEAST] = min(total[LEAST], sums[series, EARLY] + sums[series, LATE])
            total[MOST] = max(total[MOST], sums[series, EARLY] + sums[series, LATE])
        costs[number - edges[0]] = sums[COST, EARLY] + sums[COST, LATE]
    return edges[-1], events, rows, NONE
