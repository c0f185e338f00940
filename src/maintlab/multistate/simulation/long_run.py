"""How long to simulate for a long-run measure, and whether that was long enough.

The start is discarded for three times the model's memory: its longest schedule or cycle, or the time that its slowest
component takes to pass through all its states. The measure is the mean over twice as long again, in whole periods of
the calendar where they fit. If the two halves of that span differ, the model had not settled.
"""

import math

import numpy as np

from maintlab.multistate.model import calendar
from maintlab.multistate.model.asset import Cycle, Model, Wear, stress_of
from maintlab.multistate.simulation import kernel as k
from maintlab.multistate.simulation.intervals import half_width, mean_and_variance

MAX_BURN_IN = 500_000
_AGES = np.append(np.geomspace(1, 4 * MAX_BURN_IN, 80), 1e18)
# A stay counts as over once it has lasted all but e⁻² of the time.
_MOSTLY_OVER = 2.0


def memory(model: Model) -> float:
    """In steps, for a lowered model: its timers are components."""
    passes = [sum(_longest_stay(model, wear) for wear in part.wear.values()) for part in model.components.values()]
    timings = [sum(t.durations) if isinstance(t, Cycle) else t.every + (t.first or 0) for t in model.calendar.values()]
    return float(max([*passes, *timings]))


def _longest_stay(model: Model, wear: Wear) -> float:
    stress = min(filter(None, (stress_of(each, model.values) for each in wear.stress.results())), default=1.0)
    slowest = [
        np.min([s.law(model.values).cumulative_hazard(_AGES) for s in way.stay.results()], 0) for way in wear.exits
    ]
    hazard = np.sum(slowest, axis=0)
    # A law that never ends, as `leave: 0`, is a way to switch wear off and leaves nothing to wait for.
    return float(_AGES[min(np.sum(stress * hazard < _MOSTLY_OVER), len(_AGES) - 1)]) if hazard[-1] > 0 else 0.0


def window(model: Model, wanted: float) -> tuple[int, int]:
    """The steps to discard, and the length of each half of what follows."""
    burn_in = math.ceil(min(max(wanted, model.horizon), MAX_BURN_IN))
    period = calendar.repetition(model.calendar.values())[1]
    return burn_in, period * math.ceil(burn_in / period) if period <= 2 * burn_in else burn_in


def is_drifting(totals: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether one series' halves differ by more than chance (1 in 1,000) and by more than 0.1%."""
    early, late = totals[:, k.EARLY] / sizes, totals[:, k.LATE] / sizes
    change, variance = mean_and_variance(late - early, sizes)
    return bool(abs(change) > max(half_width(variance, 0.0, len(sizes), tests=50), 1e-3 * abs(late.mean())))
