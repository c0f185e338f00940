"""A fleet known through inspections, as the watch sees it: every step of every asset has a moment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.evidence import dated_entries, parts_of
from maintlab.multistate.inference.filtering import ENTRY, Beliefs, Questions
from maintlab.multistate.model.asset import AGE, Model
from maintlab.multistate.records.histories import MAX_HISTORY_STEPS, MAX_TOTAL_STEPS, Histories
from maintlab.workflows.watch.events import Time
from maintlab.workflows.watch.fleet import PAST, Curve, Digest, Predictions, Regime, hashed, written_time
from maintlab.workflows.watch.inspections import dispersion
from maintlab.workflows.watch.inspections.acceleration import Wear, accelerated_slots, accelerated_values, stays_of
from maintlab.workflows.watch.inspections.predictions import Predictor
from maintlab.workflows.watch.ledger import Ledger

MAX_PREDICTED_VALUES = 400_000_000
# No outcome counts as less likely than FLOOR, so that one wrong row cannot outweigh all the others.
_FLOOR, _IMPOSSIBLE = 1e-7, 1e-9
_NUDGE = 0.05
# The share of impossible readings that any records are allowed, and by how much more they mean that the model is wrong.
_OUTLIER_SHARE, _MISFIT = 1e-4, 0.02


class InspectedFleet:
    """`past` gives, by asset, the time of its last record from before the watch. With `by_rows`, the order of the
    file's rows stands for time. `fitted` holds the wears whose laws came from the past."""

    noun = "readings"

    def __init__(
        self, model: Model, histories: Histories, ledger: Ledger, past: np.ndarray, fitted: set[Wear], by_rows: bool
    ) -> None:
        self.model, self.histories, self.ledger, self._by_rows = model, histories, ledger, by_rows
        self.axis = "row" if by_rows else "" if histories.dates else histories.layout.unit or "step"
        screened = screen(model, histories, refuse=False)
        self.assets, self.notices = histories.assets, list(screened.histories.notices)
        parts = [part for part in parts_of(model, histories) if histories.readings.keys() & part.signals.keys()]
        read = {name for part in parts for name in part.ancestors([*histories.readings.keys() & part.signals.keys()])}
        seen = {name for part in parts if read & part.components.keys() for name in part.components}
        wearing = [(name, state) for name, component in model.components.items() for state in component.wear]
        self.keys = [wear for wear in wearing if wear[0] in seen and accelerated_slots(model, wear)]
        self.wears = [".".join(wear) for wear in self.keys]
        self.estimated = np.array([wear in fitted for wear in self.keys], dtype=bool)
        if unseen := [name for name, component in model.components.items() if component.wear and name not in seen]:
            self.notices.append(f"No reading tells of {', '.join(unseen)}, so a change there would go unnoticed.")

        lengths, retired = self._lengths()
        self.bounds = np.append(0, np.cumsum(lengths))
        at_visit = self.bounds[histories.asset] + histories.step - 1
        self.moments = self._moments(lengths, at_visit, past)
        self.records = np.sort(np.concatenate([self.moments[at_visit[c >= 0]] for c in histories.readings.values()]))
        self.digest = self._digest(at_visit, retired)
        self.parts = []
        for part in parts:
            own = [index for index, wear in enumerate(self.keys) if wear[0] in part.components]
            free = {slot for index in own for slot in accelerated_slots(model, self.keys[index])}
            self.parts.append((Predictor(model, part, histories, screened, lengths, free), own))
        self.credit = np.ones(self.bounds[-1])
        if self.keys and not by_rows and (model.periods or fitted):
            self._allow_for_periods()

    def _allow_for_periods(self) -> None:
        """Lower the credit of each step by the dispersion of its period."""
        model, periods = self.model, dispersion.periods_of(self.model, self.histories, self.bounds)
        if periods is None:
            return
        # The fitted effects of the past are left out, to see how far they spread.
        effects = model.periods.effects if model.periods else ()
        plain = replace(model, values=tuple(0.0 if slot in effects else x for slot, x in enumerate(model.values)))
        count, axes = periods.max() + 1, [*np.eye(len(self.keys)), dispersion.hazard_direction(model, self.keys)]
        sums = np.zeros((2, 2, count, len(axes)))
        for predictor, _ in self.parts:
            steps = predictor.questions.step
            for column, axis in enumerate(axes):
                values = (
                    accelerated_values(plain, dict(zip(self.keys, s * axis, strict=True))) for s in (_NUDGE, -_NUDGE)
                )
                terms = np.array(predictor.scores(*values)) / [[2 * _NUDGE], [4 * _NUDGE**2]]
                for side, rows in enumerate((self.moments[steps] <= PAST, slice(None))):
                    sums[side, :, :, column] += [np.bincount(periods[steps][rows], t[rows], count) for t in terms]
        seen = dispersion.seen_dispersion(*sums[0, :, :, :-1])
        by_period = np.maximum(dispersion.stated_dispersion(model, sums[1, 1, :, -1]), seen).round(3)
        self.credit = 1 / by_period[periods]
        if seen > 1 and model.periods is None:
            self.notices.append(
                "The years before the watch differed more than chance explains, so one odd year counts for less. "
                "`periods: fit` in the study would give each year its own effect."
            )

    def _lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Where records date entries, silence is news: an asset is followed to the fleet's latest time, unless it is
        long overdue for an inspection. Also gives which assets have left."""
        histories, last = self.histories, self.histories.last_visit
        if not histories.layout.entered or self._by_rows:
            return histories.lengths, np.zeros(len(last), dtype=bool)
        prompted = np.any(
            [*dated_entries(self.model, histories).values(), np.diff(histories.asset, prepend=-1) != 0], 0
        )
        gaps = np.diff(histories.time, prepend=0)[~prompted]
        overdue = 2 * np.quantile(gaps, 0.9) if len(gaps) > prompted.sum() / 10 else np.inf
        silence = histories.time.max() - histories.time[last]
        has_left = (silence > overdue) | ~histories.in_service
        lengths = histories.lengths + np.where(has_left, 0, silence // histories.step_length + 1)
        if lengths.max() > MAX_HISTORY_STEPS or lengths.sum() > MAX_TOTAL_STEPS:
            cause = "Followed to the latest record, the histories pass the limit on their steps"
            raise InputError(cause, "Check the latest time, or use a longer `step`", histories.file)
        return lengths.astype(np.int64), has_left

    def _moments(self, lengths: np.ndarray, at_visit: np.ndarray, past: np.ndarray) -> np.ndarray:
        histories, owner = self.histories, np.repeat(np.arange(len(lengths)), lengths)
        steps = np.arange(len(owner))
        if self._by_rows:
            rising = np.maximum.accumulate(histories.asset.astype(np.int64) << 32 | histories.row) & (2**32 - 1)
            moments = rising[np.searchsorted(at_visit, steps)].astype(float)
        else:
            first = np.flatnonzero(np.diff(histories.asset, prepend=-1))
            moments = histories.time[first][owner] + (steps - at_visit[first][owner]) * histories.step_length
            if not histories.layout.entered:
                # A step with no record counts as past only once no record to come could fall on it.
                moments += histories.step_length * (1 - 1e-6)
                following = histories.time[np.searchsorted(at_visit, steps)]
                moments = np.minimum(moments, following)
                moments[at_visit] = histories.time
        known = histories.time <= past[histories.asset]
        until = np.full(len(lengths), -1)
        until[histories.asset[known]] = at_visit[known]
        return np.where(steps <= until[owner], PAST, moments)

    def _digest(self, at_visit: np.ndarray, retired: np.ndarray) -> Digest:
        histories, moments = self.histories, self.moments[at_visit]
        names, codes = hashed(np.array(histories.assets, dtype=object)), {**histories.readings, **histories.contexts}
        if self.model.differs:
            codes |= {**histories.attributes, AGE: histories.first_age[histories.asset]}
        visits = hashed(names[histories.asset], histories.step, moments, *(codes[name] for name in sorted(codes)))
        asset, step, action = histories.work.T
        recorded = self.moments[self.bounds[asset] + step - 1 + histories.layout.before_reading]
        actions = hashed(names[asset], step, np.array([*self.model.actions, ""], dtype=object)[action])
        return Digest(
            [(moments, visits), (recorded, actions), (moments[histories.last_visit[retired]], names[retired])]
        )

    def values(self, log_factors: np.ndarray) -> tuple[float, ...]:
        return accelerated_values(self.model, dict(zip(self.keys, log_factors.tolist(), strict=True)))

    def _resume_at(self, moment: float) -> np.ndarray:
        """Each asset's last step by this moment. It is taken again, for its wear comes after its readings."""
        done = np.add.reduceat((self.moments <= moment).astype(np.int64), self.bounds[:-1])
        return self.bounds[:-1] + np.maximum(done - 1, 0)

    def window(self, regimes: Sequence[Regime], start: float, end: float) -> "_Window":
        ends = [self._resume_at(min(moment, start)) for moment in [*(regime.began for regime in regimes[1:]), start]]
        pieces = []
        for predictor, own in self.parts:
            beliefs = predictor.filter.opening()
            for regime, to in zip(regimes, ends, strict=False):
                if (to > beliefs.at).any():
                    predictor.filter.move(beliefs, to, self.values(regime.log_factors))
            moments = self.moments[predictor.questions.step]
            rows = np.flatnonzero((start < moments) & (moments <= end))
            pieces.append(_Piece(predictor, own, beliefs, predictor.questions.take(rows), predictor.outcome[rows]))
        return _Window(self, pieces, max(int(p.questions.size.max(initial=2)) for p, _ in self.parts))

    def written(self, moment: float) -> Time:
        if moment <= PAST:
            return None
        return int(moment) if self._by_rows else written_time(moment, self.histories.dates)

    def curves(self, log_factors: np.ndarray, reach: np.ndarray) -> dict[str, Curve]:
        clock, curves = self.model.clock, {}
        for name, wear in zip(self.wears, self.keys, strict=True):
            stays = stays_of(self.model, wear)
            for index, stay in enumerate(stays[:4]):
                longest = min(float(stay.law(self.values(reach)).quantile(0.995)) + 1, 20.0 * self.model.horizon)
                ages, unit = np.linspace(0, longest, 200), clock.readable_unit(longest / 3)
                title = f"Stay in {name}, law {index + 1}" if len(stays) > 1 else f"Stay in {name}"
                x, y = ages / float(clock.steps_in(unit)), stay.law(self.values(log_factors)).survival(ages)
                curves[title] = Curve(
                    f"time in the state ({clock.text(2, unit).split(' ', 1)[1]})", "share still there", x, y
                )
        return curves


@dataclass(frozen=True, eq=False)
class _Piece:
    """One part's share of a window. `own` indexes the wears that it feels."""

    predictor: Predictor
    own: list[int]
    beliefs: Beliefs
    questions: Questions
    outcome: np.ndarray
    logliks: dict[bytes, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Window:
    fleet: InspectedFleet
    pieces: Sequence[_Piece]
    width: int

    def _predict(self, piece: _Piece, log_factors: np.ndarray) -> np.ndarray:
        return piece.predictor.filter.predict(
            piece.questions, self.width, piece.beliefs, self.fleet.values(log_factors)
        )

    def loglik(self, log_factors: np.ndarray) -> float:
        total = 0.0
        for piece in self.pieces:
            if (key := log_factors[piece.own].tobytes()) not in piece.logliks:
                seen = self._predict(piece, log_factors)[np.arange(len(piece.outcome)), piece.outcome]
                piece.logliks[key] = float((np.log(seen + _FLOOR) * self.fleet.credit[piece.questions.step]).sum())
            total += piece.logliks[key]
        return total

    def predictions(self, log_factors: np.ndarray, shifts: np.ndarray, outlier_share: float) -> Predictions:
        fleet, columns, axes = self.fleet, 2 * len(log_factors) + 1, np.eye(len(log_factors))
        steps = np.concatenate([piece.questions.step for piece in self.pieces])
        if len(steps) * columns * self.width > MAX_PREDICTED_VALUES:
            cause = f"Testing {len(steps):,} observations at once passes the limit of {MAX_PREDICTED_VALUES:,} values"
            remedy = f"Watch only the recent records ({option('since')}), or split the fleet"
            raise InputError(cause, remedy, fleet.histories.file)
        order = np.lexsort((steps, fleet.moments[steps]))
        places = np.split(np.argsort(order), np.cumsum([len(piece.outcome) for piece in self.pieces])[:-1])
        chances, logs = np.empty((len(steps), self.width)), np.zeros((len(steps), columns, self.width), np.float32)
        weight, impossible = np.empty(len(steps)), np.empty(len(steps), dtype=bool)
        for piece, rows in zip(self.pieces, places, strict=True):
            expected, questions = self._predict(piece, log_factors), piece.questions
            for index in piece.own:
                for side, sign in enumerate((1, -1)):
                    other = self._predict(piece, log_factors + sign * shifts[index, side] * axes[index])
                    logs[rows, 2 * index + side] = np.log((other + _FLOOR) / (expected + _FLOOR))
            is_entry, exists = questions.kind == ENTRY, np.arange(self.width) < questions.size[:, None]
            ruled_out = (expected < _IMPOSSIBLE) & exists
            # A step at which nothing is read offers no occasion for a wrong row.
            allowed = ruled_out * ~is_entry[:, None] / np.maximum(ruled_out.sum(axis=1, keepdims=True), 1)
            usual = expected + _FLOOR * exists + (_OUTLIER_SHARE + outlier_share) * allowed
            chances[rows] = usual / usual.sum(axis=1, keepdims=True)
            logs[rows, -1] = ruled_out * np.log(4 + _MISFIT / (_OUTLIER_SHARE + outlier_share))
            impossible[rows] = ruled_out[np.arange(len(rows)), piece.outcome]
            weight[rows] = np.where(is_entry, expected[:, 1], ~piece.predictor.entered[questions.step])
        steps, outcome = steps[order], np.concatenate([piece.outcome for piece in self.pieces])[order]
        asset, unknown = np.searchsorted(fleet.bounds, steps, side="right") - 1, np.full(len(steps), np.nan)
        credit = fleet.credit[steps]
        return Predictions(fleet.moments[steps], asset, outcome, weight, impossible, unknown, chances, logs, credit)
