"""Forward-backward for a left-right chain with explicit stays (after Yu and Kobayashi 2003).

α[i, s] is the probability of being in state i now and of spending step s as the last one in it. Indexing by that step,
not by the time left, means that nothing is shifted from one step to the next. `stays[i, d]` is P(stay = d + 1), for
d < lengths[i].
"""

import numpy as np

from maintlab.core.kernels import vector_kernel
from maintlab.prognosis.models.markov.hmm_kernels import TINY


@vector_kernel
def filter_stays(
    likelihood: np.ndarray, start: np.ndarray, stays: np.ndarray, lengths: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood; the last α; and for each (step, state) the mass that enters, and the factor by which the
    reading multiplies the state's mass (0 where that mass is negligible)."""
    steps, states = likelihood.shape
    alpha = np.zeros((states, steps + stays.shape[1]))
    entering, factor, mass = np.zeros((steps, states)), np.zeros((steps, states)), np.zeros(states)
    loglik = 0.0
    for t in range(steps):
        total = 0.0
        for i in range(states):
            arriving = start[i] if t == 0 else alpha[i - 1, t - 1] if i else 0.0
            entering[t, i] = arriving if arriving > TINY else 0.0
            total += (mass[i] + entering[t, i]) * likelihood[t, i]
        if not total > 0:
            return -np.inf, alpha, entering, factor
        loglik += np.log(total)
        for i in range(states):
            arriving, scale = entering[t, i], likelihood[t, i] / total
            if mass[i] + arriving == 0:
                continue
            factor[t, i] = scale = scale if (mass[i] + arriving) * scale > TINY else 0.0
            cells, law, staying = alpha[i, t + 1 : t + lengths[i]], stays[i, 1:], 0.0
            alpha[i, t] = (alpha[i, t] + arriving * stays[i, 0]) * scale
            for d in range(len(cells)):
                cells[d] = (cells[d] + arriving * law[d]) * scale
                staying += cells[d]
            mass[i] = staying
    return loglik, alpha, entering, factor


@vector_kernel
def count_stays(
    beta: np.ndarray,
    entering: np.ndarray,
    factor: np.ndarray,
    stays: np.ndarray,
    lengths: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """From β at the last step, which is used up: adds the expected number of each stay to `counts`, and gives the
    probability that each state is entered at each step."""
    steps, states = entering.shape
    entered = np.zeros((steps, states))
    for t in range(steps - 1, -1, -1):
        for i in range(states):
            scale, arriving, onward = factor[t, i], entering[t, i], 0.0
            if scale == 0 and t < steps - 1 and factor[t + 1, i] == 0:
                beta[i, t] = 0.0
                continue
            cells, law, found = beta[i, t : t + lengths[i]], stays[i], counts[i]
            for d in range(len(cells)):
                value = cells[d] * scale
                cells[d] = value = value if value > 1e-40 else 0.0
                onward += value * law[d]
                found[d] += value * law[d] * arriving
            entered[t, i] = onward * arriving
            if i and t:
                beta[i - 1, t - 1] = onward
    return entered
