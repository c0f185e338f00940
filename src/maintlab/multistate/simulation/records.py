"""Simulated records: what would be written down about a fleet that follows a study and its policy."""

import codecs
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite, write_atomically
from maintlab.core.options import count, seed_of
from maintlab.core.results import Result, Table
from maintlab.core.wording import counted, either
from maintlab.multistate.model.asset import SKIPPED, Model
from maintlab.multistate.model.covariates import band_edges, covariates_of
from maintlab.multistate.records.histories import Histories, read_histories
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.simulation.batches import MAX_RUNS, run_batches
from maintlab.multistate.simulation.network import Network, compile_network
from maintlab.multistate.simulation.own_ratios import DrawnFleet, draw_fleet
from maintlab.multistate.simulation.recorder import Recorder, unrecorded_causes, unrecorded_triggers, with_recorder
from maintlab.multistate.simulation.sheet import Log, check_columns, sheet_of, timescale_of
from maintlab.multistate.study import Study, StudySource, parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.records import Column, Layout
from maintlab.search import parallel_map
from maintlab.tables import write_csv

MAX_ROWS = 50_000_000
_PILOT_ASSETS = 20
_EVENTS_AN_ITEM = 5_000_000


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedRecords(Result):
    """The records of a simulated fleet.

    Attributes
    ----------
    study : Study
        The study that the fleet follows.
    records : DataFrame
        The table, which `fit` reads back with the same study.
    assets : int
        How many assets it covers.
    seed : int
        The seed of the simulation.
    file : str or None
        Where it was written, if it was.
    notices : tuple of str
        What a fit of these records should beware of.
    """

    study: Study
    records: pd.DataFrame
    assets: int
    seed: int
    file: str | None
    notices: tuple[str, ...]
    _layout: Layout

    def save(self, path: FilePath) -> None:
        """Write the records as CSV, with the study's decimal mark."""
        _check_output(self.study, path)
        frame, options = self.records, self._layout.options
        if options.decimal == "comma":
            fractions = {name: pd.Categorical(frame[name]) for name in frame.select_dtypes(float)}
            texts = {n: c.rename_categories(lambda x: str(x).replace(".", ",")) for n, c in fractions.items()}
            frame = frame.assign(**texts)
        write_csv(frame, path)
        # Any other encoding reads plain ASCII as it is, and yields to the mark that write_csv puts before the rest.
        if _is_wide_encoding(options.encoding):
            write_atomically(path, Path(path).read_text("utf-8-sig").encode("utf-16"))

    def _section(self) -> dict[str, Any] | None:
        """The `records` section that describes the table, for a study that has none."""
        layout = self._layout
        if not (layout.assumed and layout.readings):
            return None
        file = "records.csv" if self.file is None else _relative(self.file, Path(parsed(self.study).file).parent)
        section = {"file": file, "asset": layout.asset, "time": layout.time, "unit": layout.unit, "began": 0}
        return section | {
            "readings": {name: {"column": name} for name in layout.readings},
            **({"actions": {"column": layout.actions.name}} if layout.actions else {}),
            **({"contexts": {name: name for name in layout.contexts}} if layout.contexts else {}),
        }

    def _content(self) -> dict[str, Any]:
        return {
            "name": self.study.name,
            "assets": self.assets,
            "rows": len(self.records),
            "columns": list(self.records.columns),
            "seed": self.seed,
            "file": self.file,
            "records_section": self._section(),
        }

    def blocks(self) -> Sequence[str | Table]:
        model = parsed(self.study).model
        where = f", written to {self.file}" if self.file else ""
        size = f"{len(self.records):,} rows of simulated records for {self.assets:,} asset"
        size += "s" if self.assets > 1 else ""
        head = self.records.iloc[:8, :12].astype(object).fillna("")
        blocks: list[str | Table] = [
            f"{model.name}. {size} over {model.clock.readable(model.horizon)}{where}.",
            Table("First rows", list(head.columns), list(head.itertuples(index=False, name=None))),
        ]
        if section := self._section():
            lines = "".join(f"\n  {key}: {flow(value)}" for key, value in section.items())
            fit = either("`fit(study, records=...)`", "`fit STUDY --records FILE`")
            blocks.append(f"{fit} assumes this layout. To keep it, add to the study:\nrecords:{lines}")
        return blocks


def simulate(
    study: StudySource,
    *,
    assets: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
    out: FilePath | None = None,
) -> SimulatedRecords:
    """Records of a simulated fleet over the study's horizon and under its policy, which `fit` reads back.

    They follow the study's `records` section. Without one, the columns are `asset`, `time` (0 at step 1), each `once`
    context, each attribute, each inspection and `action`. An attribute varies by its `sd`, or else as in the study's
    own records. Unrecorded work and the effects of periods act, and are not written down.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    assets : int, optional
        How many assets; by default the study's `assets`.
    parameters : mapping, optional
        Other values for the study's `parameters`.
    seed : int
        Fixes the simulation. An asset's history does not depend on how many others there are.
    out : path, optional
        A CSV file to write.

    Returns
    -------
    SimulatedRecords
        Its `records` is the table.

    References
    ----------
    The manual's methods page on simulation and search.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> maintlab.simulate("barrier/barrier.yaml", assets=3).records["asset"].nunique()
    3
    """
    study = load_typical(study, parameters)
    return records_under(study, parsed(study).known_model(), assets, seed, out)


def records_under(
    study: Study, running: Model, assets: int | None, seed: int, out: FilePath | None
) -> SimulatedRecords:
    """`running` is the study's model with the policy to simulate."""
    model = parsed(study).model
    assets = count(max(round(model.assets), 1) if assets is None else assets, "assets", 1, MAX_RUNS)
    seed = seed_of(seed)
    if out is not None:
        _check_output(study, out)
    layout, notices = _complete(model, parsed(study).records)
    check_columns(layout)
    scale = timescale_of(model, layout)
    times = scale.origin + (np.arange(model.horizon) + 0.5) * scale.step
    fleet = draw_fleet(model, assets, seed, _real_fleet(study), times, new=layout.began is not None)
    notices += _fleet_notices(model, layout, fleet)
    log = _simulate_log(running, layout, fleet, seed)
    if layout.survivors and (left_out := assets - len(np.unique(log.asset))):
        notices.append(f"These survivors leave out {counted(left_out, 'asset')} that went down before any record.")
    file = None if out is None else os.fspath(out)
    frame = sheet_of(model, layout, scale, log, fleet)
    result = SimulatedRecords(study, frame, assets, seed, file, (*model.notices, *notices), layout)
    if out is not None:
        result.save(out)
    return result


def _real_fleet(study: Study) -> Histories | None:
    """The study's own records, if it needs them for attributes or ages and they can be read."""
    model, layout = parsed(study).model, parsed(study).records
    if layout.built is None and all(attribute.sd is not None for attribute in model.attributes.values()):
        return None
    try:
        return read_histories(study)
    except InputError:
        return None


def _fleet_notices(model: Model, layout: Layout, fleet: DrawnFleet) -> list[str]:
    notices = []
    if alike := [each.attribute for each in covariates_of(model) if not np.ptp(fleet.attributes[each.attribute])]:
        notices.append(f"All these assets have the same {', '.join(alike)}. For them to differ, give each an `sd`.")
    if len(band_edges(model)) > 1 and layout.began is None and layout.built is None:
        notices.append(
            "Wear depends on age, which these records do not show. Name a column as `built` under `records`."
        )
    return notices


def _check_output(study: Study, path: FilePath) -> None:
    refuse_overwrite(path, parsed(study).inputs)
    if Path(path).suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet"):
        raise InputError("Records are written as CSV", "Give a name that ends in .csv", path)


def _is_wide_encoding(encoding: str | None) -> bool:
    try:
        return codecs.lookup(encoding or "ascii").name.startswith(("utf-16", "utf-32"))
    except LookupError:
        return False


def _relative(file: str, folder: Path) -> str:
    path, folder = Path(file).resolve(), folder.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _complete(model: Model, layout: Layout) -> tuple[Layout, list[str]]:
    """The layout, with a column of actions exactly if there are any to record, and what a fit should beware of."""
    notices = []
    if layout.assumed and not model.actions:
        layout = replace(layout, actions=None)
    if layout.actions is None and model.rules:
        layout = replace(layout, actions=Column("action"))
        notices.append("The rules order actions, so a column `action` is added. Put `actions: action` under `records`.")
    if not layout.readings:
        notices.append("The study has no inspection, so these records hold no reading for `fit`. Add one that `reads`.")
    elif hidden := unrecorded_triggers(model, layout):
        notices.append(
            f"Rules act on {', '.join(hidden)}, which the records do not show. A fit takes actions as given, and not "
            "as signs of condition, so its estimates from these records may be biased."
        )
    if hidden := unrecorded_causes(model, layout):
        notices.append(
            f"Wear, repairs or readings depend on {', '.join(hidden)}, which a fit takes as skipped. "
            "Add a column for each under `readings`."
        )
    return layout, notices


def _simulate_log(model: Model, layout: Layout, fleet: DrawnFleet, seed: int) -> Log:
    recorder, assets = with_recorder(model, layout), len(fleet.ages)
    logged = [*layout.contexts, *layout.readings, *recorder.extra.values(), *recorder.actions.values(), *recorder.lost]
    met, own = layout.began is None, fleet.ratios(recorder.model)
    network = compile_network(
        recorder.model, model.horizon, logged=logged, log_when=recorder.when, in_progress=met, own=own
    )
    few = min(assets, _PILOT_ASSETS)
    pilot = run_batches(network, seed, np.array([0, few]))
    if (rows := len(pilot.log) / few * assets) > MAX_ROWS:
        cause = f"{assets:,} assets would give about {rows:,.0f} rows; the limit is {MAX_ROWS:,}"
        raise InputError(cause, "Simulate fewer assets, or shorten the `horizon`", model.file)
    size = max(_EVENTS_AN_ITEM * few // pilot.events, 1)
    items = [np.array([first, min(first + size, assets)]) for first in range(0, assets, size)]
    parts = parallel_map(partial(_rows, network, recorder, layout, logged, seed), items, label="Simulating")
    labels = {name: np.concatenate([part.labels[name] for part in parts]) for name in parts[0].labels}
    asset, step, action = (np.concatenate([getattr(p, key) for p in parts]) for key in ("asset", "step", "action"))
    return Log(asset, step, labels, action)


def _rows(
    network: Network, recorder: Recorder, layout: Layout, logged: Sequence[str], seed: int, edges: np.ndarray
) -> Log:
    """The rows of some assets: one for each step with something to record, and one more for each further action."""
    log = run_batches(network, seed, edges).log
    found = dict(zip(logged, log[:, 2:].T.astype(np.int16), strict=True))
    labels = {name: found[name] for name in layout.contexts}
    for name in layout.readings:
        skipped = recorder.model.labels[name].index(SKIPPED)
        extra = found[recorder.extra.get(name, name)]
        reading = np.where(extra == skipped, found[name], extra)
        labels[name] = np.where(reading == skipped, -1, reading)
    done = np.array([found[flag] > 0 for flag in recorder.actions.values()], bool).reshape(-1, len(log)).T
    counts = done.sum(axis=1)
    needed = np.any([counts > 0, *(labels[name] >= 0 for name in layout.readings)], axis=0)
    # Step 1 has a row, even an empty one, if nothing else says when it was or that the asset exists; or if the first
    # row would otherwise name work done before its reading, which a fit ignores there.
    is_last, precedes_work = np.diff(log[:, 0], append=-1) != 0, layout.before_reading & (np.roll(counts, -1) > 0)
    needed |= (log[:, 1] == 0) & ((layout.began is None) | is_last | precedes_work)
    for name in recorder.lost:
        rows = np.flatnonzero(needed)
        firsts = rows[np.diff(log[rows, 0], prepend=-1) != 0]
        is_listed = ~np.isin(log[:, 0], log[firsts[found[name][firsts] > 0], 0])
        needed, counts, done = needed & is_listed, counts * is_listed, done & is_listed[:, None]
    source = np.repeat(np.arange(len(log)), np.maximum(counts, needed))
    action = np.full(len(source), -1, np.int16)
    action[counts[source] > 0] = np.nonzero(done)[1]
    return Log(log[source, 0], log[source, 1], {name: codes[source] for name, codes in labels.items()}, action)
