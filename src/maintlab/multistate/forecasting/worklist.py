"""Which assets to see to next: each one's state, risk, remaining life and next step, riskiest first."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.rounding import about, percent
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.forecasting.next_steps import NOTHING_PLANNED, next_steps
from maintlab.multistate.forecasting.reasons import history_of, reasons
from maintlab.multistate.forecasting.standing import Today, today_of
from maintlab.multistate.forecasting.today import IN_SERVICE, steps_in, times_at
from maintlab.multistate.inference.beliefs import Beliefs, beliefs_of
from maintlab.multistate.inference.contradictions import listed, screen
from maintlab.multistate.inference.projection import SURVIVAL, project
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.search import parallel_map
from maintlab.tables import write_csv

_LIFE_QUANTILES = {"remaining_life": 0.5, "life_low": 0.05, "life_high": 0.95}
_VALUES_PER_BATCH = 2_500_000


@dataclass(frozen=True, eq=False)
class WorklistDetails:
    """The risk covers `within` steps from today. Remaining lives are in `unit`."""

    study: Study
    within: int
    unit: str
    today: Today


@dataclass(frozen=True, repr=False, eq=False)
class Worklist(Result):
    """Which assets to see to next.

    Attributes
    ----------
    assets : DataFrame
        One row for each asset in service, riskiest first. `risk` is the probability of being down now or within the
        chosen time if nothing is done. `remaining_life` is the median time until down, with a 90% interval. `reason`
        says in words what the rank rests on.
    apart : DataFrame
        The same for the assets whose `status` is "never inspected", "long unseen" or "retired". The records do not show
        their condition today, so they are not ranked with the others.
    notices : tuple of str
        What to know before acting on the list.
    """

    assets: pd.DataFrame
    apart: pd.DataFrame
    notices: tuple[str, ...]
    _details: WorklistDetails

    def history(self, asset: str) -> pd.DataFrame:
        """One asset's records: its readings, work, contexts and attributes at each `time`, and the file's `row`."""
        today = self._details.today
        return history_of(today.model, today.recorded.select(today.only(asset)))

    def save(self, path: FilePath) -> None:
        """Write the list as CSV, with the assets that are listed apart at its end."""
        refuse_overwrite(path, [*parsed(self._details.study).inputs, self._details.today.recorded.file])
        write_csv(pd.concat([self.assets, self.apart]) if len(self.apart) else self.assets, path)

    def _content(self) -> dict[str, Any]:
        return {"name": self._details.study.name, **terms_of(self), "assets": self.assets, "apart": self.apart}

    def blocks(self) -> Sequence[str | Table]:
        return [worklist_headline(self), worklist_table(self, 10)]


def terms_of(result: Worklist) -> dict[str, str]:
    own = details_of(result)
    return {"as_of": own.today.moment, "within": own.today.model.clock.text(own.within), "unit": own.unit}


def worklist_headline(result: Worklist) -> str:
    details, assets = details_of(result), result.assets
    model, moment = parsed(details.study).model, details.today.moment
    counts = ", ".join(f"{count:,} {status}" for status, count in result.apart["status"].value_counts().items())
    apart = f" Listed apart: {counts}." if counts else ""
    if model.down == NEVER:
        return f"As of {moment}. The study has no `down`, so assets are ranked by how worn they are.{apart}"
    down = round(float(assets["risk"].sum()), 2)
    return (
        f"As of {moment}, if nothing is done, about {about(down, down**0.5)} of {len(assets):,} assets will be down "
        f"within {model.clock.readable(details.within)}. Remaining life has a 90% interval.{apart}"
    )


def worklist_table(result: Worklist, limit: int, *, apart: bool = False) -> Table:
    rows, unit = result.apart if apart else result.assets, details_of(result).unit
    top = rows.head(limit)
    shown = top[["asset", "status"] if apart else ["asset"]].copy()
    if "risk" in top:
        shown["risk"] = [percent(round(risk, 4)) for risk in top["risk"]]
        lives = top[list(_LIFE_QUANTILES)].map(lambda life: "more" if np.isnan(life) else about(life))
        shown[f"{unit} left"] = ["-" if row[0] == "more" else "{} ({} to {})".format(*row) for row in lives.to_numpy()]
    shown["likeliest state"] = top["likeliest_state"]
    dates = [show(date) + (", overdue" if late else "") for date, late in top[["next_date", "overdue"]].to_numpy()]
    shown["next step"], shown["when"], shown["why"] = top["next_step"], dates, top["reason"]
    title = "Listed apart" if apart else "Riskiest first"
    return Table.of(f"{title} (first {limit:,} of {len(rows):,})" if len(rows) > limit else title, shown)


def worklist(
    study: StudySource,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    within: str | int | None = None,
    as_of: Any = None,
) -> Worklist:
    """Each asset's state, risk, remaining life and next step, from its own records.

    Parameters
    ----------
    study : Study, path, dict or stream
        A study with no `fit` left in it.
    records : path or DataFrame, optional
        A table to use in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`.
    within : str or int, optional
        The time that the risk covers, such as "5 years". By default a tenth of the horizon.
    as_of : date or number, optional
        The time that is "now". By default that of the latest record; where times are ages, each asset's own last one.

    Returns
    -------
    Worklist
        The assets, riskiest first.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008), on inference in graphical duration models.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("culverts")
    >>> fitted = maintlab.fit("culverts/culverts.yaml", starts=1).study
    >>> maintlab.worklist(fitted, within="5 years").assets["risk"].round(9).is_monotonic_decreasing
    True
    """
    study = load_study(study, parameters)
    steps = steps_within(study, within)
    study = with_typical(study, histories := read_histories(study, records))
    return worklist_of(study, today_of(parsed(study).known_model(), histories, as_of), steps)


def steps_within(study: Study, within: str | int | None) -> int:
    model = parsed(study).model
    return max(round(model.horizon / 10), 1) if within is None else steps_in(model, within, "within")


def _steps_to_look_ahead(model: Model, at_least: int) -> int:
    """Far enough for nearly all lives to end, within ten horizons."""

    def life(name: str) -> float:
        wears = model.components[name].wear.values()
        stays = [[stay.law(model.values) for way in wear.exits for stay in way.stay.results()] for wear in wears]
        return sum(max(float(law.quantile(0.99)) + 1 for law in laws) for laws in stays)

    return max(at_least, model.horizon, math.ceil(min(max(map(life, model.components)), 10 * model.horizon, 20_000)))


def _figures(
    model: Model, histories: Histories, now: np.ndarray, within: int, unit: str
) -> tuple[pd.DataFrame, Beliefs]:
    """Each asset's risk, remaining life and states; and `wear`, which is 0 in the first state and 1 in the last."""
    # Work recorded at this very step shows at the next one, and it is the asset after the work that matters.
    just_done = histories.work[histories.work[:, 1] >= now[histories.work[:, 0]], 0]
    beliefs = beliefs_of(model, histories, now + np.isin(np.arange(len(now)), just_done))
    ranks = np.concatenate([np.linspace(0, 1, len(part.states)) for part in model.components.values()])
    states = {
        f"state.{n}.{state}": beliefs.states[n, state] for n, part in model.components.items() for state in part.states
    }
    figures = pd.DataFrame({"risk": 0.0, "wear": ranks @ list(states.values()), **states})
    if model.down == NEVER:
        return figures, beliefs
    ahead = _steps_to_look_ahead(model, within)
    batch = np.arange(len(now)) // max(_VALUES_PER_BATCH // ahead, 1)

    def risks(index: int) -> np.ndarray:
        survival = project(beliefs.select(batch == index), ahead, [SURVIVAL]).series[SURVIVAL]
        lives = np.column_stack([(survival > 1 - level + 1e-12).sum(axis=1) for level in _LIFE_QUANTILES.values()])
        lives = np.where(lives > ahead, np.nan, lives / float(model.clock.steps_in(unit))).round(2)
        return np.column_stack([np.clip(1 - survival[:, within], 0, 1), lives])

    figures[["risk", *_LIFE_QUANTILES]] = np.concatenate(parallel_map(risks, list(range(batch[-1] + 1)), local=True))
    return figures, beliefs


def _latest_only(model: Model, histories: Histories) -> Histories:
    latest = np.diff(histories.asset, append=-1) != 0
    readings = {name: np.where(latest, codes, -1) for name, codes in histories.readings.items()}
    return screen(model, replace(histories, readings=readings), refuse=False).histories


@no_simulation()
def worklist_of(study: Study, today: Today, within: int) -> Worklist:
    model, histories, now = parsed(study).model, today.recorded, today.now
    unit, notices = model.clock.readable_unit(model.horizon / 5), [*today.histories.notices, *today.notices]
    figures, beliefs = _figures(model, today.histories, now, within, unit)
    if (unsure := (today.screened.lost[histories.last_visit] > 0) & histories.in_service).any():
        # No later reading can yet show that it was a slip, and a sudden bad grade must not be hidden.
        other = _figures(model, _latest_only(model, histories.select(unsure)), now[unsure], within, unit)[0]
        other.index = figures.index[unsure]
        figures = pd.concat([other[other["wear"] > figures["wear"][unsure]], figures]).groupby(level=0).head(1)
        figures, names = figures.sort_index(), listed([f"'{histories.assets[asset]}'" for asset in other.index])
        notices.append(f"The latest reading of {names} is set aside. Where it is the worse news, the list goes by it.")
    likeliest = {
        name: figures[[f"state.{name}.{state}" for state in part.states]].to_numpy().argmax(axis=1)
        for name, part in model.components.items()
    }
    words = [np.array(model.labels[name], dtype=object)[codes] for name, codes in likeliest.items()]
    step, due = next_steps(model, histories, now, likeliest)
    step[gone := ~histories.in_service], due[gone] = NOTHING_PLANNED, np.inf
    risks = figures[[] if model.down == NEVER else ["risk", *_LIFE_QUANTILES]]
    if "life_high" in risks and risks["life_high"][today.counted].isna().any():
        notices.append(
            f"A remaining life left blank is beyond {model.clock.readable(_steps_to_look_ahead(model, within))}."
        )
    planned, why = np.isfinite(due), reasons(model, histories, now, beliefs, likeliest)
    next_time = times_at(histories, np.maximum(np.where(planned, due, now), now))
    frame = pd.DataFrame(
        {
            "asset": histories.assets,
            **{name: column.mask(gone) for name, column in risks.items()},
            "likeliest_state": [", ".join(row) for row in zip(*words, strict=True)],
            "last_record": histories.written(histories.time[histories.last_visit]),
            "next_step": step,
            "next_date": pd.Series(histories.written(next_time)).where(planned),
            "overdue": due < now,
            "as_of": histories.written(times_at(histories, now)),
            "check_records": today.screened.doubtful,
            "status": today.status,
            "reason": np.where(today.screened.doubtful, why + "; its records disagree, so check them", why),
            **figures.filter(regex=r"^state\.").to_dict("series"),
        }
    )
    frame = frame.iloc[np.lexsort((-figures["wear"].round(12), -figures["risk"].round(12), ~today.counted, gone))]
    ranked, apart = (frame[(frame["status"] == IN_SERVICE) == side].reset_index(drop=True) for side in (True, False))
    return Worklist(ranked, apart, tuple(notices), WorklistDetails(study, within, model.clock.text(0, unit)[2:], today))
