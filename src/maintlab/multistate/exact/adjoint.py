"""Derivatives of a weighted sum of series with respect to every free slot, from one backward pass.

Over a horizon, the adjoint λ of the mass goes back by λₜ = Aₜᵀ(λₜ₊₁ + weights of step t's outputs), and each
coefficient of Aₜ gains λₜ₊₁ · xₜ.

In the long run the value is rᵀΠy, with y the mass when the steps start to repeat, Π the limit of `longrun` and r the
adjoint of one period's outputs. With D the group inverse of I - M, dΠ = D dM Π + Π dM D; each term is one backward
pass.
"""

from collections.abc import Mapping

import numpy as np

from maintlab.multistate.exact import limits, longrun, stepping
from maintlab.multistate.exact.chain import DEPTH, Chain
from maintlab.multistate.exact.engine import Engine, Settled
from maintlab.multistate.exact.statespace.situations import MASS
from maintlab.multistate.exact.stepping import ANY_AGE
from maintlab.multistate.exact.system import System

Slopes = Mapping[str, np.ndarray]
_VALUES_PER_BLOCK = 4_000_000


class _Pass:
    """Gathers derivatives with respect to a chain's coefficients and weights."""

    def __init__(self, chain: Chain) -> None:
        self.chain, operator = chain, chain.weighted.operator
        self.bars = np.zeros_like(operator.coefficients), np.zeros_like(operator.weights)

    def back(
        self, mass: np.ndarray, kinds: np.ndarray, slopes: Slopes, adjoint: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The adjoint of `mass`, given that of the mass after these steps and the weights of their outputs."""
        chain, block = self.chain, max(_VALUES_PER_BLOCK // self.chain.width, int(len(kinds) ** 0.5), 1)
        weights = np.zeros((len(chain.graph.outputs), len(kinds)))
        for name, slope in slopes.items():
            weights[chain.graph.outputs[name]] = slope
        # Only the first vector of each block is kept on the way forward; the others are found again on the way back.
        openings = [mass]
        for low in range(block, len(kinds), block):
            openings.append(longrun.Period(chain, kinds[low - block : low])(openings[-1]))
        for low in reversed(range(0, len(kinds), block)):
            program = chain.program(kinds[low : low + block], ANY_AGE, keep_all=True)
            x = chain.vectors(len(program) + 1, openings.pop())
            chain.run(x, program)
            bar = np.zeros_like(x)
            bar[-1, : chain.size] = adjoint
            own = weights[:, low : low + block].copy()
            stepping.run_backward(chain.weighted.operator, x, bar, program, own, *self.bars)
            adjoint = bar[0, : chain.size]
        return np.broadcast_to(adjoint, chain.size)

    def gradient(self, start_adjoint: np.ndarray) -> np.ndarray:
        return self.chain.weighted.pull_back(*self.bars, self.chain.vectors(1, start_adjoint))


def _over_horizon(engine: Engine, slopes: Slopes) -> np.ndarray:
    steps, gradient = engine.model.horizon, np.zeros(len(engine.model.values))
    table, plain = engine.timetable(steps), {name: slope for name, slope in slopes.items() if name != "reliability"}
    chains = [(engine.chain(table, steps), plain)] if plain else []
    if "reliability" in slopes:
        chains.append((engine.chain(table, steps, survivors=True, depth=2 * DEPTH), {MASS: slopes["reliability"]}))
    for chain, weights in chains:
        backward = _Pass(chain)
        gradient += backward.gradient(backward.back(chain.start, table.kinds[0], weights))
    return gradient


def _for_ever(settled: Settled, slopes: Slopes) -> np.ndarray:
    period, chain = settled.period, settled.period.chain
    backward, scratch = _Pass(chain), _Pass(chain)
    opening = settled.opening
    repeats = int(np.clip(max(chain.ages.values(), default=1) / len(period.kinds) / 20, 1, 100))

    def transposed(adjoint: np.ndarray) -> np.ndarray:
        return scratch.back(settled.mass, period.kinds, {}, adjoint)

    rewards = scratch.back(settled.mass, period.kinds, slopes)
    gains = rewards + _group_inverse(transposed, transposed(rewards) - rewards, repeats, rewards, period)
    bias = _group_inverse(transposed, rewards - gains, repeats, rewards, period)
    backward.back(settled.mass, period.kinds, slopes, bias)
    backward.back(_group_inverse(period, opening - settled.mass, repeats, opening, period), period.kinds, {}, gains)
    return backward.gradient(backward.back(chain.start, settled.lead, {}, gains))


def _group_inverse(
    apply: longrun.Map, vector: np.ndarray, repeats: int, like: np.ndarray, period: longrun.Period
) -> np.ndarray:
    """D vector. With N the mean of M, ..., Mᵏ, I - N = (I - M) Σ (1 - j/k) Mʲ, and N needs far fewer iterations."""

    def mixed(start: np.ndarray, weights: np.ndarray) -> np.ndarray:
        total = weights[0] * start
        for weight in weights[1:]:
            start = apply(start)
            total += weight * start
        return total

    right, mean = mixed(vector, 1 - np.arange(repeats) / repeats), np.append(0, np.full(repeats, 1 / repeats))
    scale, noise = float(np.linalg.norm(like)), 30 * repeats * period.noise
    found = longrun.solve(lambda start: mixed(start, mean), right, 2_000, scale, noise)
    if found is None:
        cause = "The long run settles too slowly for its derivatives"
        raise limits.TooLargeError(cause, "Use a measure over the horizon, such as mean(...)", period.chain.model.file)
    return found


def _to_parts(system: System, inputs: np.ndarray, slopes: Slopes) -> tuple[list[dict[str, np.ndarray]], np.ndarray]:
    """The weights of each part's series, and the derivatives with respect to the slots that observers use."""
    assert system.split is not None
    tape, rows = system.split.tape, np.array([system.split.results[name] for name in slopes])
    parts: list[dict[str, np.ndarray]] = [{} for _ in system.engines]
    gradient = np.zeros(len(system.model.values))
    input_slopes = tape.backward(tape.forward(inputs), rows, np.array([*slopes.values()]))
    for key, slope in zip(tape.inputs, input_slopes, strict=True):
        if not isinstance(key, tuple):
            gradient[key] += slope.sum()
        elif slope.any():
            parts[key[0]][key[1]] = slope
    return parts, gradient


def horizon_gradient(system: System, slopes: Slopes) -> np.ndarray:
    """The gradient of Σ slopes[name] · raw series, among which may be "reliability"."""
    steps = system.model.horizon
    if system.split is None or ("reliability" in slopes and not system.in_series):
        return _over_horizon(system.joint, slopes)
    found = [engine.raw(steps) for engine in system.engines]
    for part, engine in zip(found, system.engines if "reliability" in slopes else (), strict=False):
        part["reliability"] = engine.survival(steps)[0]
    parts, gradient = _to_parts(system, system.tape_inputs(found, (1, steps)), slopes)
    return gradient + sum(_over_horizon(*pair) for pair in zip(system.engines, parts, strict=True) if pair[1])


def long_run_gradient(system: System, slopes: Mapping[str, float], budget: float) -> np.ndarray:
    """The gradient of Σ slopes[name] · long-run mean of a raw series."""
    settled = system.settled_parts(0, budget)
    if system.split is None:
        length = len(settled[0].period.kinds)
        return _for_ever(settled[0], {name: np.full(length, slope / length) for name, slope in slopes.items()})
    found, length = system.aligned(settled, list(slopes))
    spread = {name: np.full(length, slope / length) for name, slope in slopes.items()}
    parts, gradient = _to_parts(system, system.tape_inputs(found, (length,)), spread)
    for limit, part in zip(settled, parts, strict=True):
        if part:
            own = len(limit.period.kinds)
            by_step = {name: s if length > 1 else np.full(own, s[0] / own) for name, s in part.items()}
            gradient += _for_ever(limit, {name: s.reshape(-1, own).sum(axis=0) for name, s in by_step.items()})
    return gradient
