"""pyAgrum's exact inference on the production machine of Donat et al. (2008), as a peer for the exact engine.

The network is the paper's, built from its figures and not from maintlab's export: the speed, the state, the duration
left in that state, and whether that has run out. No stay is longer than the paper's bound of 400 hours.
"""

import numpy as np
import pyagrum as gum

from benchmarks.harness import Timing, row, timed

STEPS, LONGEST = 500, 400
SPEEDS = np.array([0.75, 0.25])
# By speed (slow, fast), then by state (normal, degraded): the Weibull scale and shape.
LAWS = [[(200, 4), (100, 3)], [(100, 4), (20, 3)]]
# By speed and state: where a stay ends, among normal, degraded and failed.
JUMPS = np.array([[[0, 0.9, 0.1], [0, 0, 1], [0, 0, 1]], [[0, 0.5, 0.5], [0, 0, 1], [0, 0, 1]]])


def _stays(longest: int) -> np.ndarray:
    """P(duration | speed, state). A failed machine fails again at every step."""
    stays = np.zeros((2, 3, longest))
    stays[:, 2, 0] = 1
    for speed, state in np.ndindex(2, 2):
        scale, shape = LAWS[speed][state]
        stays[speed, state] = -np.diff(np.exp(-((np.arange(longest) / scale) ** shape)), append=0)
    return stays


def _add(network: gum.BayesNet, name: str, parents: list[str], table: np.ndarray) -> None:
    """`table` is indexed by the parents in order, then by the variable."""
    network.add(gum.RangeVariable(name, name, 0, table.shape[-1] - 1))
    for parent in reversed(parents):
        network.addArc(parent, name)
    network.cpt(name).fillWith(table.ravel().tolist())


def _two_slices(longest: int) -> gum.BayesNet:
    network, stays = gum.BayesNet(), _stays(longest)
    _add(network, "state0", [], np.array([1.0, 0, 0]))
    _add(network, "left0", ["state0"], np.tensordot(SPEEDS, stays, 1))
    _add(network, "ends", ["left0"], np.eye(2)[(np.arange(longest) == 0).astype(int)])
    _add(network, "speed", [], SPEEDS)
    _add(network, "state", ["ends", "speed", "state0"], np.array([[np.eye(3)] * 2, JUMPS]))
    left = np.tile(np.eye(longest, k=-1)[:, None, None], (1, 2, 3, 1))
    left[0] = stays
    _add(network, "left", ["left0", "speed", "state"], left)
    return network


def reliability(steps: int = STEPS, longest: int = LONGEST) -> np.ndarray:
    """R(1), ..., R(steps), by the interface algorithm: each slice's joint posterior is the prior of the next."""
    network = _two_slices(longest)
    interface = (network.cpt("state0") * network.cpt("left0")).reorganize(["left0", "state0"]).toarray()
    found = []
    for _ in range(steps):
        states = interface.sum(axis=1)
        found.append(1 - states[2])
        network.cpt("state0").fillWith(states.tolist())
        network.cpt("left0").fillWith(((interface + 1e-300) / (states[:, None] + longest * 1e-300)).ravel().tolist())
        inference = gum.LazyPropagation(network)
        inference.addJointTarget({"state", "left"})
        interface = inference.jointPosterior({"state", "left"}).reorganize(["left", "state"]).toarray()
    return np.array(found)


def timed_reliability(longest: int = LONGEST) -> Timing:
    """One run, building included. Its `answer` is the reliability at steps 1 to 500."""
    return timed(lambda: reliability(STEPS, longest), repeats=0)


def main() -> None:
    timing = timed_reliability()
    row("pyAgrum on the production machine", f"{timing.warm:.3g} s; final reliability {timing.answer[-1]:.6g}")


if __name__ == "__main__":
    main()
