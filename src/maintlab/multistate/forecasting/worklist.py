"""Which assets to see to next: each one's state, risk, remaining life and next step, riskiest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table, details_of
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.forecasting.next_steps import next_steps
from maintlab.multistate.forecasting.today import steps_in, steps_now
from maintlab.multistate.inference.contradictions import listed, screen
from maintlab.multistate.inference.outlook import outlook, steps_to_look_ahead
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.tables import write_csv

_LIFE_QUANTILES = {"remaining_life": 0.5, "life_low": 0.05, "life_high": 0.95}
_VALUES_PER_BATCH = 20_000_000


@dataclass(frozen=True, eq=False)
class WorklistDetails:
    """The risk covers `within` steps from `moment`. Remaining lives are in `unit`."""

    study: Study
    within: int
    unit: str
    moment: str
    file: str


@dataclass(frozen=True, repr=False, eq=False)
class Worklist(Result):
    """Which assets to see to next.

    Attributes
    ----------
    assets : DataFrame
        One row for each asset, riskiest first. `risk` is the probability of being down now or within the chosen time
        if nothing is done. `remaining_life` is the median time until down, with a 90% interval.
    notices : tuple of str
        What to know before acting on the list.
    """

    assets: pd.DataFrame
    notices: tuple[str, ...]
    _details: WorklistDetails

    def save(self, path: FilePath) -> None:
        """Write the list as CSV."""
        refuse_overwrite(path, [*parsed(self._details.study).inputs, self._details.file])
        write_csv(self.assets, path)

    def _content(self) -> dict[str, Any]:
        own = self._details
        within = parsed(own.study).model.clock.text(own.within)
        return {"name": own.study.name, "as_of": own.moment, "within": within, "unit": own.unit, "assets": self.assets}

    def blocks(self) -> Sequence[str | Table]:
        return [worklist_headline(self), worklist_table(self, 10)]


def worklist_headline(result: Worklist) -> str:
    details, assets = details_of(result), result.assets
    model = parsed(details.study).model
    if model.down == NEVER:
        return f"As of {details.moment}. The study has no `down`, so assets are ranked by how worn they are."
    return (
        f"As of {details.moment}, if nothing is done, {assets['risk'].sum():,.1f} of {len(assets):,} assets are "
        f"expected to be down within {model.clock.readable(details.within)}. Remaining life is in {details.unit}, "
        "with a 90% interval."
    )


def worklist_table(result: Worklist, limit: int) -> Table:
    shown = [name for name in result.assets if not name.startswith("state.") and name != "as_of"]
    shown = [name for name in shown if name != "check_records" or result.assets[name].any()]
    return Table.of("Riskiest first", result.assets[shown].round({"risk": 4}), limit)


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
    parsed(study).known_model()
    return worklist_of(study, read_histories(study, records), within, as_of)


def steps_within(study: Study, within: str | int | None) -> int:
    model = parsed(study).model
    return max(round(model.horizon / 10), 1) if within is None else steps_in(model, within, "within")


def _figures(model: Model, histories: Histories, now: np.ndarray, within: int, unit: str) -> pd.DataFrame:
    """Each asset's risk, remaining life and states; and `wear`, which is 0 in the first state and 1 in the last."""
    # Work recorded at this very step shows at the next one, and it is the asset after the work that matters.
    just_done = histories.work[histories.work[:, 1] >= now[histories.work[:, 0]], 0]
    seen_at, ahead = now + np.isin(np.arange(len(now)), just_done), steps_to_look_ahead(model, within)
    batch, pieces = np.arange(len(now)) // max(_VALUES_PER_BATCH // ahead, 1), []
    for index in range(batch[-1] + 1):
        found = outlook(model, histories.select(batch == index), seen_at[batch == index], ahead)
        ranks = np.concatenate([np.linspace(0, 1, len(part.states)) for part in model.components.values()])
        wear = ranks @ [found.states[name, state] for name, part in model.components.items() for state in part.states]
        piece = {"risk": 1 - found.survival[:, within], "wear": wear}
        for name, level in _LIFE_QUANTILES.items():
            life = (found.survival > 1 - level + 1e-12).sum(axis=1)
            piece[name] = np.where(life > ahead, np.nan, life / float(model.clock.steps_in(unit))).round(2)
        pieces.append(pd.DataFrame(piece | {f"state.{name}.{state}": p for (name, state), p in found.states.items()}))
    return pd.concat(pieces, ignore_index=True)


def _latest_only(model: Model, histories: Histories) -> Histories:
    latest = np.diff(histories.asset, append=-1) != 0
    readings = {name: np.where(latest, codes, -1) for name, codes in histories.readings.items()}
    return screen(model, replace(histories, readings=readings), refuse=False).histories


@no_simulation()
def worklist_of(study: Study, histories: Histories, within: str | int | None, as_of: Any) -> Worklist:
    model, steps = parsed(study).model, steps_within(study, within)
    screened, (now, moment) = screen(model, histories), steps_now(histories, as_of)
    unit, notices = model.clock.readable_unit(model.horizon / 5), list(screened.histories.notices)
    figures = _figures(model, screened.histories, now, steps, unit)
    if (unsure := screened.lost[histories.last_visit] > 0).any():
        # No later reading can yet show that it was a slip, and a sudden bad grade must not be hidden.
        other = _figures(model, _latest_only(model, histories.select(unsure)), now[unsure], steps, unit)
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
            "check_records": screened.doubtful,
            **figures.filter(regex=r"^state\.").to_dict("series"),
        }
    )
    order = np.lexsort((-figures["wear"].round(12), -figures["risk"].round(12)))
    if model.down != NEVER and figures["life_high"].isna().any():
        notices.append(
            f"A remaining life left blank is beyond {model.clock.readable(steps_to_look_ahead(model, steps))}."
        )
    gaps = np.diff(histories.step)[np.diff(histories.asset) == 0]
    stale = now - histories.lengths > (5 * np.median(gaps) if len(gaps) else np.inf)
    if stale.any():
        notices.append(
            f"{stale.sum():,} assets have gone five usual intervals without a record. They are taken to be still in "
            "service, with no work done since; remove those that are not."
        )
    details = WorklistDetails(study, steps, model.clock.text(0, unit)[2:], moment, histories.file)
    return Worklist(frame.iloc[order].reset_index(drop=True), tuple(notices), details)
