"""Splits an asset's records where it was rebuilt, and finds when each of its lives began and ended."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.wording import counted
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.entries import Entries, age_unit, beginnings, retirements
from maintlab.multistate.records.times import year_of
from maintlab.multistate.study.records import Layout
from maintlab.tables.cells import listed


@dataclass(frozen=True, eq=False)
class Lives:
    """`of_entry` gives each entry's life. The rest is by life, in order of `asset` and then of time; a life that
    follows another starts `since` the rebuilding. `built` and `retired` are NaN where there is no such time."""

    of_entry: np.ndarray
    names: list[str]
    asset: np.ndarray
    built: np.ndarray
    since: np.ndarray
    retired: np.ndarray

    def at(self, asset: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The life that each of these assets was in at these times."""
        life = np.searchsorted(self.asset, asset)
        later, starts = np.append(self.asset, -1), np.append(self.since, np.inf)
        while (moves := (later[life + 1] == asset) & (starts[life + 1] <= time)).any():
            life += moves
        return life


def held(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each NaN as the value before it in its group, or else the first one. Groups are runs of equal numbers."""
    known, place = ~np.isnan(values), np.arange(len(values))
    if known.all():
        return values
    before = np.maximum.accumulate(np.where(known, place, 0))
    after = np.minimum.accumulate(np.where(known, place, place[-1])[::-1])[::-1]
    source = np.where(known[before] & (group[before] == group), before, after)
    return np.where(group[source] == group, values[source], np.nan)


def lives_of(entries: Entries, model: Model, layout: Layout, grade: np.ndarray) -> Lives:
    """An asset was rebuilt where its date of building moves to one within its records, or is later than some of them.

    `grade` gives each entry's reading, higher being worse, or -1.
    """
    order = np.lexsort((entries.time, entries.asset))
    asset, time = entries.asset[order], entries.time[order]
    stated = held(beginnings(entries, model, layout)[order], asset)
    first = np.diff(asset, prepend=-1) != 0
    # A date of building after a record is that of the asset's successor.
    early = stated > time
    if layout.began is not None and early.any():
        remedy = f"Correct the time, or `began` ({layout.began}). If assets were rebuilt, write `built` for `began`"
        raise entries.error(int(order[early.argmax()]), "This record is from before the asset began", remedy)
    built = np.where(early, np.nan, stated)
    slack = 1.01 * age_unit(entries, model, layout) if layout.by_age else 0.0
    rebuilt = ~first & (built >= time[first][np.cumsum(first) - 1])
    if rebuilt.any():
        latest = pd.Series(np.nan_to_num(built, nan=-np.inf)).groupby(asset).cummax().to_numpy()
        rebuilt &= built > np.roll(latest, 1) + slack
    if rebuilt.any() and layout.began is None:
        # In the year of the rebuilding, a reading that is no better than the last is still of the old asset.
        worn = held(np.where(grade[order] < 0, np.nan, grade[order]), asset)
        same_year = year_of(time) == year_of(built) if entries.times.dates else time == built
        old = rebuilt & np.roll(early, 1) & same_year & (worn >= np.roll(worn, 1)) & (worn > 0)
        built[old] = np.nan
        early |= old
        rebuilt = (rebuilt & ~old) | (np.roll(old, 1) & ~first)
    life = np.cumsum(first | rebuilt) - 1
    last = np.flatnonzero(np.diff(life, append=-1))
    own = held(built, life)[last]
    _check_agreement(entries, layout, order, np.abs(built - own[life]) > slack + 1e-9)

    left = retirements(entries, layout)[order]
    retired = held(np.where(np.isneginf(left), time[last][life], left), life)[last]
    retired[np.isnan(retired) & np.isneginf(left[last])] = np.nanmax(time)
    since = np.where(rebuilt, built, -np.inf)[first | rebuilt]
    owner = asset[last]
    # An asset that has been rebuilt since its last record has a life with no entry.
    waiting = early[last] & (np.diff(owner, append=-1) != 0)
    due = waiting & (stated[last] <= np.nanmax(time))
    if (unbuilt := waiting & ~due).any():
        names = listed([entries.names[index] for index in owner[unbuilt]], 3)
        entries.table.notify(
            f"For {unbuilt.sum():,} assets ({names}), column '{layout.built}' is later than every record, so their "
            "age counts as unknown."
        )
    at = np.flatnonzero(due) + 1
    owner, retired = np.insert(owner, at, owner[due]), np.insert(retired, at, retired[due])
    own, since = np.insert(own, at, stated[last][due]), np.insert(since, at, stated[last][due])
    of_entry = np.empty(len(order), dtype=np.int64)
    of_entry[order] = life + np.searchsorted(at, life, side="right")
    return Lives(of_entry, _named(entries, owner, since, retired), owner, own, since, retired)


def _check_agreement(entries: Entries, layout: Layout, order: np.ndarray, differs: np.ndarray) -> None:
    if not differs.any():
        return
    entry, column = int(order[differs.argmax()]), layout.began or layout.built
    if layout.began is not None:
        remedy = "It is fixed for an asset's life: correct the row, or give a rebuilt asset a new name"
        raise entries.error(entry, f"Column '{column}' differs from this asset's other rows", remedy)
    entries.table.notify(
        f"Column '{column}' changes for {len(np.unique(entries.asset[order[differs]])):,} assets that were not "
        f"rebuilt (first: row {entries.rows()[entry]}). The latest value is used."
    )


def _named(entries: Entries, owner: np.ndarray, since: np.ndarray, retired: np.ndarray) -> list[str]:
    """The name of each life. The earlier lives of an asset are also marked in `retired`."""
    names = [entries.names[index] for index in owner.tolist()]
    ended = np.flatnonzero(np.diff(owner) == 0)
    retired[ended] = since[ended + 1]
    for life in ended:
        end = retired[life]
        names[life] += f" (until {np.datetime64(int(end), 'D') if entries.times.dates else f'{end:g}'})"
    if ended.size:
        rebuilt = [entries.names[index] for index in np.unique(owner[ended])]
        entries.table.notify(
            f"{counted(len(rebuilt), 'asset', 'were')} rebuilt ({listed(rebuilt, 3)}). Records from before a "
            "rebuilding count as those of a retired asset."
        )
    return names
