"""Making measurements of wear ready to fit: repairs, stuck and wild values, and very many readings.

Wear does not heal, so a reading is wild if it lies far outside both its neighbours, and a lasting fall is a repair. A
rise in the last reading is believed, and a fall in it is not, until another reading confirms it. Where the
whole fleet beds in quickly and then wears slowly, the readings from before that say nothing of the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.prognosis.data.arrays import require
from maintlab.prognosis.data.histories import History, counted, listing, named_lives
from maintlab.prognosis.data.loads import LoadTerm, term_values
from maintlab.prognosis.data.stuck import stuck_lengths, stuck_values
from maintlab.prognosis.models.wear.paths import Panel
from maintlab.prognosis.wear.gauge import Gauge, readings_of

_WILD = 6.0
# As shares of the way from new to the limit.
_LEAST_SPIKE, _LEAST_REPAIR = 0.03, 0.1
_MOST_READINGS = 48


@dataclass(frozen=True, eq=False)
class Measured:
    """One life. `wear` is scaled, and NaN where missing, `stuck` or `wild`."""

    history: History
    wear: np.ndarray
    stuck: np.ndarray
    wild: np.ndarray

    @property
    def read(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.wear))

    def first(self, rows: int) -> "Measured":
        return Measured(self.history.first(rows), self.wear[:rows], self.stuck[:rows], self.wild[:rows])


@dataclass(frozen=True)
class WearScreen:
    """The scatter between successive readings, in scaled wear, and the shortest run that counts as stuck.
    Readings before the age `run_in` are not used."""

    gauge: Gauge
    noise: float
    stuck: float
    run_in: float = 0.0

    def __post_init__(self) -> None:
        require(0 <= self.noise < 1e50 and self.stuck >= 2 and self.run_in >= 0, "the screen is not valid")

    def lives(self, history: History) -> list[History]:
        """The history, split at its repairs. A unit is then as old as its wear looks."""
        read = np.flatnonzero(~np.isnan(history.sensors[:, 0]))
        wear = self.gauge.wear(history.sensors[read, 0])
        if len(wear) < 4:
            return [history]
        before, after = np.minimum(wear[:-3], wear[1:-2]), np.maximum(wear[2:-1], wear[3:])
        least = max(_LEAST_REPAIR, (_WILD + 2) * self.noise)
        falls = np.flatnonzero((wear[1:-2] - wear[2:-1] > least) & (before - after > least / 2))
        if not len(falls):
            return [history]
        last = falls[0] + 1
        age = history.ages[read[last]] * float(np.clip(wear[last + 1] / max(wear[last], 1e-9), 0, 1))
        return [history.first(read[last] + 1), *self.lives(history.since(read[last + 1], age))]

    def apply(self, history: History) -> Measured:
        wear = np.clip(self.gauge.wear(history.sensors[:, 0]), -1e3, 1e3)
        stuck, wild = np.zeros((2, len(wear)), dtype=bool)
        if len(wear) >= self.stuck and (wear[1:] == wear[:-1]).any():
            stuck = stuck_values(wear[:, None], np.array([self.stuck]))[:, 0]
        read = np.flatnonzero(~np.isnan(wear) & ~stuck)
        wild[read] = self._wild(wear[read])
        return Measured(history, np.where(stuck | wild, np.nan, wear), stuck, wild)

    def _wild(self, wear: np.ndarray) -> np.ndarray:
        if len(wear) < 3:
            return np.zeros(len(wear), dtype=bool)
        outside = np.zeros(len(wear) + 2)
        low, high = np.minimum(wear[:-2], wear[2:]), np.maximum(wear[:-2], wear[2:])
        outside[2:-2] = np.maximum(wear[1:-1] - high, low - wear[1:-1])
        outside[1] = max(wear[0] - wear[1:3].max(), (wear[1] - wear[0]) * (wear[0] < -0.5 < wear[1]))
        outside[-2] = wear[-3:-1].min() - wear[-1]
        own = outside[1:-1]
        return (own > max(_WILD * self.noise, _LEAST_SPIKE)) & (own >= outside[:-2]) & (own >= outside[2:])


def fit_screen(histories: Sequence[History], gauge: Gauge) -> WearScreen:
    """The noise is that of each reading about the line between its neighbours."""
    departures, sample = [np.zeros(0)], histories[:: 1 + len(histories) // 1000]
    for ages, values in map(readings_of, sample):
        share = (ages[1:-1] - ages[:-2]) / (ages[2:] - ages[:-2])
        line = values[:-2] + share * (values[2:] - values[:-2])
        departures.append(np.abs(values[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))
    known = np.concatenate(departures)
    noise = max(np.quantile(known, 0.7) / 1.04 if len(known) >= 5 else 0.05 * gauge.room, resolution(sample) / 2)
    return WearScreen(
        gauge,
        float(noise / gauge.room),
        float(stuck_lengths([h.sensors for h in sample])[0]),
        _run_in(sample, gauge, noise),
    )


def _run_in(histories: Sequence[History], gauge: Gauge, noise: float) -> float:
    """The age before which most units wear several times as fast as just after; 0 if there is none."""
    series = [(ages, gauge.wear(values)) for ages, values in map(readings_of, histories) if len(ages) >= 6]
    for steps in (1, 2, 3):
        early = [(a, x) for a, x in series if len(a) > 4 * steps + 1 and a[steps] <= 0.25 * gauge.span]
        if len(early) < max(len(histories) / 2, 1):
            break
        # How far the first steps, and the next one, rise above three times the pace that follows them.
        excess = [
            [
                x[end]
                - x[start]
                - 3 * (a[end] - a[start]) * (x[4 * steps + 1] - x[steps + 1]) / (a[4 * steps + 1] - a[steps + 1])
                for start, end in ((0, steps), (steps, steps + 1))
            ]
            for a, x in early
        ]
        first, following = np.median(excess, axis=0) * gauge.room / max(noise, 1e-300)
        if first > 3 and following < 1:
            return float(np.median([(a[steps - 1] + 3 * a[steps]) / 4 for a, _ in early]))
    return 0.0


def resolution(histories: Sequence[History]) -> float:
    """The step to which measurements are rounded, as far as they show one."""
    values = np.concatenate([readings_of(history)[1] for history in histories])
    steps = np.diff(distinct := np.unique(values))
    return float(steps.min()) if 1 < len(distinct) < 0.9 * len(values) else 0.0


def split_lives(screen: WearScreen, histories: Sequence[History]) -> tuple[tuple[History, ...], list[str]]:
    return named_lives([screen.lives(history) for history in histories])


def screening_notices(units: Sequence[Measured]) -> list[str]:
    notices = []
    for kind in ("wild", "stuck"):
        if names := [unit.history.name for unit in units if getattr(unit, kind).any()]:
            values = counted(sum(int(getattr(unit, kind).sum()) for unit in units), f"{kind} value")
            notices.append(f"Treated as missing: {values} of {listing(names)}.")
    return notices


def panel_of(units: Sequence[Measured], screen: WearScreen, terms: Sequence[LoadTerm]) -> Panel:
    """A long record is averaged in groups of readings. A unit with no reading gets one that carries no weight."""
    tables = []
    for unit in units:
        read, ages = unit.read[unit.history.ages[unit.read] >= screen.run_in], unit.history.ages / screen.gauge.span
        rows = read if len(read) else np.r_[len(ages) - 1, unit.read][-1:]
        table = np.empty((len(rows), 3 + len(terms)))
        table[:, 0], table[:, 1], table[:, 2] = (
            ages[rows],
            unit.wear[rows] if len(read) else 0.0,
            len(read) > 0 or 1e-12,
        )
        if terms:
            table[:, 3:] = term_values(terms, unit.history.settings[rows])
        if len(rows) > _MOST_READINGS:
            # Groups shrink toward the last reading, which stands alone.
            starts = np.unique((len(rows) - 1) * (1 - np.linspace(1, 0, _MOST_READINGS) ** 1.5) // 1).astype(int)
            counts = np.diff(starts, append=len(rows))
            table = np.add.reduceat(table, starts) / counts[:, None]
            table[:, 2] = counts
        tables.append(table)
    return Panel.of(tables)
