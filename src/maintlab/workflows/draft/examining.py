"""Gives each column of a table its role."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.options import names_in, one_of
from maintlab.core.wording import option
from maintlab.multistate.records.entries import matched
from maintlab.multistate.records.sources import FILE, stacked
from maintlab.multistate.study.differences import AGE_KEY
from maintlab.tables import RawTable, given_once, read_table
from maintlab.tables.cells import listed, name_key, quoted
from maintlab.tables.kinds import refuse_other_kinds
from maintlab.tables.vocabulary import WORK_WORDS, likeness
from maintlab.workflows.draft import columns as finding
from maintlab.workflows.draft import timing, work
from maintlab.workflows.draft.columns import Panel, Profile
from maintlab.workflows.draft.findings import NONE, UNUSED, Findings, Given, Role
from maintlab.workflows.draft.scale import Scale, scale_of
from maintlab.workflows.draft.traits import Trait, find_retired, traits_of, words_for_retired

_COLUMNS = ("time", "grade", "action", "began", "built", "retired")
_LISTS = ("attributes", "covariates", "ignore", "work")
_GIVEN = "given"
_OF_A_WIDE_TABLE: dict[str | None, str] = {
    "asset": "it names the rows",
    "time": "the headings of the columns of years",
    "grade": "the cells of the columns of years",
}


def given_of(arguments: Mapping[str, Any]) -> Given:
    """From the arguments of `init`."""
    named = {"asset": given_once(asset=arguments.get("asset"), unit=arguments.get("unit"))}
    named |= {name: arguments.get(name) for name in _COLUMNS}
    columns = {name: str(value) for name, value in named.items() if value is not None}
    listed = {name: names_in(v) for name in (*_LISTS, "not_rated", "order") if (v := arguments.get(name)) is not None}
    lists = {name: () if names == (NONE,) else names for name, names in listed.items()}
    best, order = arguments.get("best"), lists.pop("order", None) or None
    if best is not None and one_of(best, "best", ("low", "high")) and order:
        raise InputError("The best end of the scale is given twice", f"Give {option('best')} or {option('order')}")
    if NONE not in (columns.get("began", NONE), columns.get("built", NONE)):
        raise InputError("The date when assets were new is given twice", f"Give {option('began')} or {option('built')}")
    files = (arguments.get("register"), arguments.get("work_table"))
    for name, file in zip(("register", "work_table"), files, strict=True):
        if file is not None and not isinstance(file, str | os.PathLike):
            raise InputError(
                f"{option(name)} is not a file, so a study could not name it", "Save it, and give its path"
            )
    not_rated = lists.pop("not_rated", None)
    return Given(columns, lists, *files, not_rated, arguments.get("time_unit"), best, order)


def guess_columns(table: RawTable, **given: Any) -> dict[str, Any]:
    """The column that `init` would take for each of its arguments, given these. Nothing is fitted."""
    found, guesses = examine(table, given_of(given)), dict[str, Any]()
    for name, role in found.roles.items():
        if role.argument in _LISTS:
            guesses.setdefault(role.argument, []).append(name)
        elif role.argument:
            guesses[role.argument] = name
    return guesses


@dataclass(eq=False)
class _Columns:
    """The columns that have no role yet, and the roles of the others."""

    free: dict[str, Profile]
    given: Given
    file: str
    roles: dict[str, Role] = field(default_factory=dict)
    taken: dict[str, Profile] = field(default_factory=dict)

    def find(self, name: str) -> str | None:
        known = [*self.free, *self.taken]
        return name if name in known else next((own for own in known if name_key(own) == name_key(name)), None)

    def named(self, name: str, argument: str) -> str:
        if (found := self.find(name)) is None:
            remedy = f"{suggest(name, self.free)} Name the right one with {option(argument)}."
            raise InputError(
                f"There is no column {quoted(name)}", remedy, self.file, argument=argument, choices=self.free
            )
        return found

    def take(self, name: str, role: str, reason: str, argument: str | None = None) -> Profile:
        if name not in self.free:
            remedy = f"Check {', '.join(map(option, filter(None, (self.roles[name].argument, argument))))}"
            raise InputError(f"Column {quoted(name)} is given two roles", remedy)
        if role not in (UNUSED, "attribute"):
            self.free[name].table.sound(name, argument or "")
        self.roles[name], self.taken[name] = Role(role, reason, argument), self.free.pop(name)
        return self.taken[name]

    def as_given(self, argument: str, role: str) -> Profile | None:
        name = self.given.columns.get(argument, NONE)
        if name == NONE and (argument not in ("asset", "time", "grade") or argument not in self.given.columns):
            return None
        return self.take(self.named(name, argument), role, _GIVEN, argument)

    def is_open(self, *arguments: str) -> bool:
        """Whether the user has left these to be guessed."""
        return not any(name in self.given.columns or name in self.given.lists for name in arguments)


def examine(source: RawTable, given: Given) -> Findings:
    if not len(source):
        raise InputError("There is no record", "Give a table with one row for each inspection", source.name)
    if "grade" not in given.columns:
        refuse_other_kinds(source, "grades", unless="grade")
    stated = given.columns
    table, given, wide = _long_table(replace(source, notices=[]), given)
    columns = _Columns(finding.profiles_of(table), given, table.name)
    columns.free.pop(FILE, None)
    asset, time, register = _keys(columns, table)
    for name in given.lists.get("ignore", ()):
        if (found := columns.named(name, "ignore")) not in columns.roles:
            columns.take(found, UNUSED, _GIVEN, "ignore")
    times, codes = table.times(time.name), table.identifiers(asset.name)[0]
    panel = Panel.of(codes, np.floor(times.values) if times.dates else times.values)
    action, retired = columns.as_given("action", "work done"), columns.as_given("retired", "retirement")
    dated = [
        columns.take(columns.named(n, "work"), "times of work", _GIVEN, "work") for n in given.lists.get("work", ())
    ]
    grade = columns.as_given("grade", "grade")
    for name, role in columns.roles.items():
        if wide and role.argument in _OF_A_WIDE_TABLE.keys() - stated.keys() and role.reason == _GIVEN:
            columns.roles[name] = Role(
                role.role, _OF_A_WIDE_TABLE[role.argument], "asset" if name == asset.name else None
            )
    new, notices = _start(columns, time, times.values, panel)

    single = panel.is_single
    if single and new is None:
        cause = "Each asset has one record and no column gives its age, so the records show no wear"
        remedy = (
            f"Name the year of building with {option('built')}, or the columns {option('asset')} and {option('time')}"
        )
        raise InputError(cause, remedy, table.name)
    # Where each asset is seen once, young ones are compared with old ones.
    ages = times.values - new.values if new is not None else times.values
    moves, clock = (Panel.across(ages), ages) if single else (panel.without_repeats(), times.values)
    grade = grade or _grade(columns, moves, clock, single)
    hints = [action] if action else [c for name, c in columns.free.items() if likeness(name, WORK_WORDS) > 0.5]
    worked = np.any([np.zeros(len(table), bool), *(r & (r.mean() < 0.5) for r in map(work.marked, hints))], axis=0)
    scale = scale_of(grade, moves, worked, given.best, given.order, given.not_rated)
    unit, doubts = timing.unit_of(time, given.time_unit)
    clocked = timing.timing_of(panel, times.values, scale.state, unit, table.name, ages if single else None)

    if retired is None and columns.is_open("retired") and (marker := find_retired(columns.free)):
        retired = columns.take(marker, "retirement", "its name or its words say so", "retired")
    done = _work(columns, action, dated, scale, moves, time, asset, single)
    from_new, either = _origin(
        columns, new, single, *timing.starts_new(new, times.values, panel, scale.state, bool(done.actions))
    )
    traits = _traits(columns, panel, times.values, scale)
    if (repeats := panel.has_repeats(scale.state)) and not wide:
        notices.append("Readings of one asset at one time, or on one day, count as one visit: their median is used.")
    return Findings(
        title="Inspections",
        file=None,
        options=table.options,
        wide=wide,
        asset=asset.name,
        time=time.name,
        grade=grade.name,
        new=new.name if new else None,
        by_age=bool(new and new.by_age),
        from_new=from_new,
        either_start=either,
        single=single,
        repeats=repeats,
        register=register,
        retired=(retired.name, words_for_retired(retired)) if retired else None,
        scale=scale,
        timing=clocked,
        work=done,
        traits=traits,
        roles=columns.roles,
        notices=[*notices, *doubts, *scale.notices, *done.notices],
    )


def _long_table(table: RawTable, given: Given) -> tuple[RawTable, Given, bool]:
    """The table with one row a record, the columns known so far, and whether it had one column a year."""
    named = given.columns
    asset = table.column(named["asset"], "asset") if "asset" in named else None
    wide = None if "time" in named and table.find(named["time"]) else finding.wide_asset(table, asset)
    if wide is None:
        return table.without_duplicates(), given, False
    time = "year" if table.find("year") is None else "year of inspection"
    long = stacked(table, wide, time).without_duplicates()
    known = {"asset": wide, "time": time}
    if len(read := [name for name in long.columns if name not in (*table.columns, time)]) == 1:
        known["grade"] = read[0]
    return long, replace(given, columns={**known, **named, "time": time}), True


def _keys(columns: _Columns, table: RawTable) -> tuple[Profile, Profile, tuple[str, str] | None]:
    """The asset and the time; and the register's file and column of assets. Its other columns join the table's."""
    given = columns.given
    spoken_for = [*(v for k, v in given.columns.items() if k not in ("asset", "time")), *given.lists.get("ignore", ())]
    asset, time = columns.as_given("asset", "asset"), columns.as_given("time", "time")
    others = {name: column for name, column in columns.free.items() if name not in map(columns.find, spoken_for)}
    if asset is None:
        name = finding.find_asset(others | ({time.name: time} if time else {}), time.name if time else None, table.name)
        asset = columns.take(name, "asset", "it tells the histories apart", "asset")
    if time is None:
        name = finding.find_time(others | {asset.name: asset}, asset.name, table.name)
        time = columns.take(name, "time", "it orders each asset's records", "time")
    if given.register is None:
        return asset, time, None
    register = read_table(given.register, replace(table.options, sheet=None)).without_duplicates()
    codes, names = table.identifiers(asset.name)
    key = finding.find_key(register, names, "register")
    listed_codes, own = register.identifiers(key)
    row_of = np.append(np.unique(listed_codes, return_index=True)[1], -1)[matched(names, own)]
    for name in register.columns:
        if name != key and columns.find(name) is None:
            columns.free[name] = Profile(register, name, row_of[codes])
    return asset, time, (os.fspath(given.register), key)


def _start(columns: _Columns, time: Profile, times: np.ndarray, panel: Panel) -> tuple[timing.Start | None, list[str]]:
    """When assets were new."""
    for argument in ("began", "built"):
        if (name := columns.given.columns.get(argument, NONE)) != NONE:
            if columns.find(name) is None and not any(character.isalpha() for character in name):
                return timing.constant_start(name, time), []
            return timing.start_of(columns.take(columns.named(name, argument), "when new", _GIVEN, argument), time), []
    if "built" in columns.given.columns:
        return None, []
    candidates = {name: column for name, column in columns.free.items() if name not in _wanted(columns)}
    found, notices = timing.find_start(candidates, time, times, panel)
    if found is not None and found.name in columns.free:
        reason = "it gives each asset's age" + ("" if found.by_age else ", since it comes before the records")
        columns.take(found.name, "age" if found.by_age else "when new", reason, "built")
    elif "began" in columns.given.columns:
        return None, notices
    return found, notices


def _origin(
    columns: _Columns, new: timing.Start | None, single: bool, from_new: bool, either: bool
) -> tuple[bool, bool]:
    """Whether histories start when assets were new, and whether that is still open, given what the user said."""
    if not columns.is_open("began", "built"):
        from_new, either = new is not None and (single or columns.given.columns.get("began", NONE) != NONE), False
    if new is not None and new.name in columns.roles and columns.roles[new.name].reason != _GIVEN:
        columns.roles[new.name] = replace(columns.roles[new.name], argument="began" if from_new else "built")
    return from_new, either


def _grade(columns: _Columns, panel: Panel, time: np.ndarray, single: bool) -> Profile:
    free = {name: column for name, column in columns.free.items() if name not in _wanted(columns)}
    grade, others = finding.find_grade(free, panel, time, columns.file, single)
    for name in others if not single else ():
        columns.take(name, UNUSED, f"it may be another grade; draft it with {option('grade', name)}")
    reason = "it goes with age" if single else "it lasts from one record to the next, and drifts one way"
    return columns.take(grade, "grade", reason, "grade")


def _traits(columns: _Columns, panel: Panel, time: np.ndarray, scale: Scale) -> list[Trait]:
    traits, reasons = traits_of(_offered(columns), panel, time, scale.level, _wanted(columns))
    for name, reason in reasons.items():
        if name in _wanted(columns):
            raise InputError(f"Column {quoted(name)} cannot be an attribute: {reason}", "Leave it out", columns.file)
        columns.take(name, UNUSED, reason)
    for name in dict.fromkeys(trait.source for trait in traits):
        columns.take(name, "attribute", "assets differ in it", "attributes")
    return traits


def _work(
    columns: _Columns,
    action: Profile | None,
    dated: list[Profile],
    scale: Scale,
    panel: Panel,
    time: Profile,
    asset: Profile,
    single: bool,
) -> work.Work:
    given, free = columns.given, {name: c for name, c in columns.free.items() if name not in _wanted(columns)}
    if given.work_table is not None and action is not None:
        raise InputError("The work done is given twice", f"Give {option('action')} or {option('work_table')}")
    if columns.is_open("work") and given.columns.get("action") != NONE:
        for name in work.find_dated_work(free, time):
            dated.append(
                columns.take(name, "times of work", "it holds years or dates, and is named after work", "work")
            )
            del free[name]
    if given.work_table is not None:
        table = read_table(given.work_table, replace(time.table.options, sheet=None))
        found = work.work_in_table(table, time.table.identifiers(asset.name)[1], time)
        return found.with_columns([column.name for column in dated])
    if columns.is_open("action") and not single and (kind := work.find_work(free, scale.state, panel, columns.file)):
        action = columns.take(kind, "work done", "its name says so, or grades rise with it", "action")
    found = work.work_of(action, scale.state, panel) if action else work.Work()
    if action is not None and not found.actions:
        columns.roles[action.name] = Role(UNUSED, f"{listed(action.labels, 3)} is no work")
    return found.with_columns([column.name for column in dated])


def _wanted(columns: _Columns) -> list[str]:
    """The columns that the user names as attributes or covariates. Among the latter, `age` is the asset's own."""
    named = [(name, key) for key in ("attributes", "covariates") for name in columns.given.lists.get(key, ())]
    return [columns.named(name, key) for name, key in named if (name, key) != (AGE_KEY, "covariates")]


def _offered(columns: _Columns) -> dict[str, Profile]:
    """The columns that may give attributes: all that are left, unless the user lists them."""
    wanted = _wanted(columns)
    for name in wanted:
        if name not in columns.free:
            columns.take(name, "attribute", _GIVEN, "attributes")
    if "attributes" in columns.given.lists:
        for name in [name for name in columns.free if name not in wanted]:
            columns.take(name, UNUSED, f"it is not among {option('attributes')}")
    return dict(columns.free)
