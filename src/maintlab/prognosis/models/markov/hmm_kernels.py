"""Forward-backward and list Viterbi for a left-right chain, which moves from state i only to i + 1, with `leave[i]`.

Symbols index the rows of `emission` (symbol, state). α and β are scaled by c_t = P(o_t | o_1..t-1), as in Rabiner
(1989).
"""

import numpy as np

from maintlab.core.kernels import kernel, loop_kernel, vector_kernel

# Smaller probabilities are set to 0: denormal numbers are very slow, and their β would overflow.
TINY = 1e-250
_Array = np.ndarray


@vector_kernel
def expected_counts(
    symbols: np.ndarray, ends: np.ndarray, start: np.ndarray, leave: np.ndarray, emission: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For sequences laid end to end: each one's log-likelihood and last filtered law; and the expected numbers of moves
    out of each state (column 1), of starts in it (column 0), and of each symbol in it. Impossible sequences give
    -inf."""
    states, longest = len(start), np.diff(ends).max()
    logliks, last = np.zeros(len(ends) - 1), np.zeros((len(ends) - 1, states))
    flows, emitted = np.zeros((states, 2)), np.zeros(emission.shape)
    # Each row of α is left unnormalised, with 1 / its sum beside it, so that a step waits on one division only.
    alpha, inverse, beta = np.zeros((longest, states)), np.zeros(longest), np.zeros(states)
    for sequence in range(len(ends) - 1):
        first, length = ends[sequence], ends[sequence + 1] - ends[sequence]
        logliks[sequence] = _forward(symbols[first : first + length], start, leave, emission, alpha, inverse)
        if logliks[sequence] == -np.inf:
            continue
        for i in range(states):
            last[sequence, i] = alpha[length - 1, i] * inverse[length - 1]
            beta[i] = 1.0
            emitted[symbols[first + length - 1], i] += last[sequence, i]
        for t in range(length - 2, -1, -1):
            symbol, following, onward = symbols[first + t], symbols[first + t + 1], 0.0
            for i in range(states - 1, -1, -1):
                staying = beta[i] * emission[following, i] * inverse[t + 1] if alpha[t + 1, i] > 0 else 0.0
                filtered, moving = alpha[t, i] * inverse[t], leave[i] * onward
                value = (1 - leave[i]) * staying + moving
                beta[i] = value if value > TINY else 0.0
                flows[i, 1] += filtered * moving
                emitted[symbol, i] += filtered * value
                onward = staying
        for i in range(states):
            flows[i, 0] += alpha[0, i] * inverse[0] * beta[i]
    return logliks, last, flows, emitted


@loop_kernel(inline=True)
def _forward(symbols: _Array, start: _Array, leave: _Array, emission: _Array, alpha: _Array, inverse: _Array) -> float:
    """Fills α and its scales, and gives the log-likelihood."""
    loglik, product = 0.0, 1.0
    for t, symbol in enumerate(symbols):
        total, arriving = 0.0, 0.0
        for i in range(len(start)):
            if t:
                before = alpha[t - 1, i] * inverse[t - 1]
                value = (before * (1 - leave[i]) + arriving) * emission[symbol, i]
                arriving = before * leave[i]
            else:
                value = start[i] * emission[symbol, i]
            value = value if value > TINY else 0.0
            alpha[t, i] = value
            total += value
        inverse[t] = 1 / total
        product *= total
        if product < 1e-50:
            loglik, product = loglik + np.log(product), 1.0
            if total == 0:
                break
    return loglik + np.log(product)


@kernel
def best_paths(
    log_emitted: np.ndarray, log_start: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The log-probabilities of the `count` best paths into each last state, and for each (step, state, rank) the rank
    it came from: r ≥ 0 in the same state, -1 - r in the state before."""
    steps, states = log_emitted.shape
    origin = np.zeros((steps, states, count), dtype=np.int8)
    scores, merged = np.full((states, count), -np.inf), np.zeros(count)
    for i in range(states):
        scores[i, 0] = log_start[i] + log_emitted[0, i]
    for t in range(1, steps):
        for i in range(states - 1, -1, -1):
            stayed, moved = 0, 0
            for rank in range(count):
                staying = scores[i, stayed] + log_stay[i]
                moving = scores[i - 1, moved] + log_leave[i - 1] if i else -np.inf
                if staying >= moving:
                    merged[rank], origin[t, i, rank] = staying, stayed
                    stayed += 1
                else:
                    merged[rank], origin[t, i, rank] = moving, -1 - moved
                    moved += 1
            for rank in range(count):
                scores[i, rank] = merged[rank] + log_emitted[t, i]
    return scores, origin
