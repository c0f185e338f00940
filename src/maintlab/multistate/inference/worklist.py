"""Which assets to see to next: each one's state, risk, remaining life and next step, riskiest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.next_steps import next_steps
from maintlab.multistate.inference.outlook import outlook, steps_to_look_ahead
from maintlab.multistate.model.clock import nearest
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.records.histories import MAX_HISTORY_STEPS, Histories, Records, read_histories, read_time
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.tables import write_csv

_LIFE_QUANTILES = {"remaining_life": 0.5, "life_low": 0.05, "life_high": 0.95}
_VALUES_PER_BATCH = 20_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Worklist(Result):
    """`assets` has one row for each asset, riskiest first. `risk` is the probability of being down now or within the
    chosen time if nothing is done. `remaining_life` is the median time until down, with a 90% interval."""

    assets: pd.DataFrame
    notices: tuple[str, ...]
    _study: Study
    _within: int
    _unit: str
    _moment: str
    _file: str

    def save(self, path: FilePath) -> None:
        """Write the list as CSV."""
        refuse_overwrite(path, [*parsed(self._study).inputs, self._file])
        write_csv(self.assets, path)

    def _content(self) -> dict[str, Any]:
        within = parsed(self._study).model.clock.text(self._within)
        return {
            "name": self._study.name,
            "as_of": self._moment,
            "within": within,
            "unit": self._unit,
            "assets": self.assets,
        }

    def _headline(self) -> str:
        model = parsed(self._study).model
        if model.down == NEVER:
            return f"As of {self._moment}. The study has no `down`, so assets are ranked by how worn they are."
        return (
            f"As of {self._moment}, if nothing is done, {self.assets['risk'].sum():,.1f} of {len(self.assets):,} "
            f"assets are expected to be down within {model.clock.readable(self._within)}. Remaining life is "
            f"in {self._unit}, with a 90% interval."
        )

    def _table(self, limit: int) -> Table:
        shown = [name for name in self.assets if not name.startswith("state.") and name != "as_of"]
        shown = [name for name in shown if name != "check_records" or self.assets[name].any()]
        frame = self.assets[shown].round({"risk": 4})
        return Table.of("Riskiest first", frame, limit)

    def blocks(self) -> Sequence[str | Table]:
        return [self._headline(), self._table(10)]


def worklist(
    study: StudySource,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    within: str | int | None = None,
    as_of: Any = None,
) -> Worklist:
    """Each asset's state, risk, remaining life and next step, from its own records.

    Args:
        study: A study with no `fit` left in it, or the path of one.
        records: A file or a DataFrame to use in place of the study's `records.file`.
        parameters: Other values for the study's `parameters`.
        within: The time that the risk covers, such as "5 years". By default a tenth of the horizon.
        as_of: The date or time that is "now". By default that of the latest record; where times are ages, each
            asset's own last record.
    """
    study = load_study(study, parameters)
    parsed(study).known_model()
    return worklist_of(study, read_histories(study, records), within, as_of)


def steps_within(study: Study, within: str | int | None) -> int:
    model = parsed(study).model
    steps = max(round(model.horizon / 10), 1) if within is None else nearest(model.clock.steps(str(within)))
    if not 1 <= steps <= MAX_HISTORY_STEPS:
        raise InputError(f"--within {within} is not from 1 to {MAX_HISTORY_STEPS:,} steps", "Give a time in that range")
    return steps


def steps_now(histories: Histories, as_of: Any) -> tuple[np.ndarray, str]:
    """Each asset's step now, and that moment in words."""
    last_time, latest = histories.time[histories.last_visit], histories.time.max()
    if as_of is None and histories.ages:
        return histories.lengths.astype(np.int64), "each asset's last record"
    moment = latest if as_of is None else read_time(as_of, histories.dates, histories.layout)
    wording = str(histories.written(np.array([latest if moment is None else moment]))[0]).removesuffix(" 00:00:00")
    if moment is None or moment < latest or (moment - last_time.min()) / histories.step_length > MAX_HISTORY_STEPS:
        like = str(histories.written(np.array([latest]))[0]).removesuffix(" 00:00:00")
        raise InputError(
            f"--as-of {as_of} cannot be used", f"Give a time from the latest record on, written like {like}"
        )
    return histories.lengths + np.floor((moment - last_time) / histories.step_length + 0.5).astype(np.int64), wording


@no_simulation()
def worklist_of(study: Study, histories: Histories, within: str | int | None, as_of: Any) -> Worklist:
    model, steps = parsed(study).model, steps_within(study, within)
    screened = screen(model, histories, trust_latest=True)
    histories = screened.histories
    now, moment = steps_now(histories, as_of)
    # Work recorded at this very step shows at the next one, and it is the asset after the work that matters.
    just_done = histories.work[histories.work[:, 1] >= now[histories.work[:, 0]], 0]
    seen_at = now + np.isin(np.arange(len(now)), just_done)
    ahead = steps_to_look_ahead(model, steps)
    unit = model.clock.readable_unit(model.horizon / 5)
    batch = np.arange(len(now)) // max(_VALUES_PER_BATCH // ahead, 1)
    pieces = []
    for index in range(batch[-1] + 1):
        found = outlook(model, histories.select(batch == index), seen_at[batch == index], ahead)
        piece = {"risk": 1 - found.survival[:, steps]}
        for name, level in _LIFE_QUANTILES.items():
            life = (found.survival > 1 - level + 1e-12).sum(axis=1)
            piece[name] = np.where(life > ahead, np.nan, life / float(model.clock.steps_in(unit))).round(2)
        pieces.append(pd.DataFrame(piece | {f"state.{name}.{state}": p for (name, state), p in found.states.items()}))
    figures = pd.concat(pieces, ignore_index=True)

    states = {
        name: figures[[f"state.{name}.{s}" for s in part.states]].to_numpy() for name, part in model.components.items()
    }
    likeliest = {name: chances.argmax(axis=1) for name, chances in states.items()}
    words = [np.array(model.labels[name], dtype=object)[codes] for name, codes in likeliest.items()]
    step, due = next_steps(model, histories, now, likeliest)
    last_time = histories.time[histories.last_visit]

    def time_of(steps: np.ndarray) -> Any:
        return histories.written(last_time + (steps - histories.lengths) * histories.step_length)

    planned = np.isfinite(due)
    frame = pd.DataFrame(
        {
            "asset": histories.assets,
            **({} if model.down == NEVER else figures[["risk", *_LIFE_QUANTILES]].to_dict("series")),
            "likeliest_state": [", ".join(row) for row in zip(*words, strict=True)],
            "last_record": histories.written(last_time),
            "next_step": step,
            "next_date": pd.Series(time_of(np.maximum(np.where(planned, due, now), now))).where(planned),
            "overdue": due < now,
            "as_of": time_of(now),
            "check_records": np.isin(np.arange(len(now)), screened.assets),
            **figures.filter(regex=r"^state\.").to_dict("series"),
        }
    )
    wear = sum(chances @ np.linspace(0, 1, chances.shape[1]) for chances in states.values())
    order = np.lexsort((-np.round(wear, 12), -figures["risk"].round(12)))
    notices = list(histories.notices)
    if model.down != NEVER and figures["life_high"].isna().any():
        notices.append(f"A remaining life left blank is beyond {model.clock.readable(ahead)}.")
    gaps = np.diff(histories.step)[np.diff(histories.asset) == 0]
    stale = now - histories.lengths > (5 * np.median(gaps) if len(gaps) else np.inf)
    if stale.any():
        notices.append(
            f"{stale.sum():,} assets have gone five usual intervals without a record. They are taken to be still in "
            "service, with no work done since; remove those that are not."
        )
    plural = model.clock.text(0, unit)[2:]
    return Worklist(
        frame.iloc[order].reset_index(drop=True), tuple(notices), study, steps, plural, moment, histories.file
    )
