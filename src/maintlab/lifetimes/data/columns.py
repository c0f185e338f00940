"""Which column holds what. A usual name settles it, then a telling word, then the cells; a real doubt is a question."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, ambiguity
from maintlab.core.options import names_in
from maintlab.core.wording import option
from maintlab.lifetimes.data import states
from maintlab.lifetimes.data.source import Content, open_lives
from maintlab.tables import RawTable, outcomes, vocabulary
from maintlab.tables.cells import listed, name_key, quoted
from maintlab.tables.vocabulary import Role, folded, likeness, words

ROLES = {
    "unit": "the unit's name",
    "time": "the age",
    "event": "whether it failed",
    "entry": "the age at which observation began",
    "last_good": "when it was last seen working",
    "quantity": "the number of units",
    "inspected": "the number inspected",
    "suspended": "the survivors",
    "installed": "when it was installed",
    "removed": "when its life or its observation ended",
    "retired": "when it was taken out without failing",
    "mode": "the way it failed",
}
NONE = "none"
_AGE = Role.named(
    "time age life lifetime ttf time_to_failure age_at_failure failure_time time_to_f_or_s state_end_time duration "
    "hours cycles upper upper_bound right high? xr tr t_upper first_failed first_bad found_failed exit exit_age "
    "durée_de_vie lebensdauer laufzeit stop? tstop? end? to? t? x?"
)
_AGE_WORDS = frozenset(vocabulary.TIME.names).union(
    *vocabulary.UNIT_WORDS.values(),
    words("life lifetime ttf duration h hr odometer revolutions operations starts runtime minutes laufzeit tsn tso"),
) - words("date datum timestamp datetime")
_ENTRY = Role.named("entry entry_age entry_time age_at_entry left_truncation truncation truncated tl t0 enter entered")
_ENTRY_WORDS = words("entry entered enter truncation truncated trunc entree eintritt eintrittsalter")
_LAST_GOOD = Role.named(
    "last_good last_ok last_seen_ok last_seen_good last_working last_inspected last_pass lower lower_bound left low? "
    "xl t_lower interval_start last_inspection? previous_inspection"
)
_START_WORDS = words("start tstart from begin initial l t1 time1 debut von beginn")
_STOP_WORDS = words("end stop tstop to out r t2 time2 fin bis ende")
_TRAIT_WORDS = words(
    "site supplier vendor make manufacturer brand model type batch lot group design material plant line location "
    "region duty class version part component"
)
_MODE = Role.named("failure_mode mode failure_cause cause failure_type mode_de_défaillance ausfallart ursache")
_MODE_WORDS = words("mode cause mechanism ursache")
_EVENT_WORDS = words("status state event outcome reason censored censor censoring failed failure suspended motif grund")
_FAILURE_WORDS = words(
    "failed failure failures fail fails broke broken died deaths cracked defective panne pannes ausfall ausfalle"
)
_SUSPENDED_WORDS = words("suspended suspensions suspension censored withdrawn removed survivors running")
_END_WORDS = _FAILURE_WORDS | words("removed removal replaced replacement end out off last seen depose ausbau until")
_RETIRED_WORDS = words("retired retirement decommissioned scrapped withdrawn sold disposal stillgelegt")
_NAME_WORDS = words("id serial tag sn specimen no nr")

_Test = Callable[[Content], bool]


def guess_columns(table: RawTable, **given: Any) -> dict[str, str]:
    """The columns that a fit would use, given some of its arguments. Modes are fitted apart only on request."""
    named = {role: str(given[role]) for role in ROLES if given.get(role) is not None}
    covariates = [*names_in(given.get("covariates")), *names_in(given.get("categorical"))]
    found = columns_of(open_lives(table, None, [], []).head, named, covariates)
    return {role: column for role, column in found.items() if role != "mode" or role in named}


def columns_of(head: RawTable, given: Mapping[str, str], covariates: Sequence[str]) -> dict[str, str]:
    """The column of each role that has one."""
    search = _Search(head, given, covariates)
    search.take("unit", vocabulary.ASSET, _NAME_WORDS, _names_units)
    _find_dates(search)
    _find_counts(search)
    _find_event(search)
    _find_quantity(search)
    search.take("entry", _ENTRY, _ENTRY_WORDS, lambda c: search.is_age(c) and not c.numbers_rows)
    search.take("last_good", _LAST_GOOD, words("good ok lower"), search.is_age)
    search.take("last_good", None, words("working"), lambda c: search.is_age(c) and "last" in c.name.casefold())
    _find_age(search)
    if not {"event", "mode", "removed", "last_good"} & search.settled:
        _ask_for_event(search)
    return {role: search.found[role] for role in ROLES if role in search.found}


def tells_failures(column: str) -> bool:
    return likeness(column, _FAILURE_WORDS) > 0.3


class _Search:
    def __init__(self, head: RawTable, given: Mapping[str, str], covariates: Sequence[str]) -> None:
        self.head, self.content = head, cache(lambda name: Content(head, name))
        self.given = set(given)
        self.declined = {role for role, name in given.items() if name.casefold() == NONE and not head.find(name)}
        self.found = {role: head.column(name, role) for role, name in given.items() if role not in self.declined}
        self.reserved = {head.column(name, "covariates") for name in covariates}
        used = [column for role, column in self.found.items() if role != "mode"]
        if len(set(used)) < len(used):
            raise InputError("One column is given two roles", f"Check {', '.join(map(option, self.found))}", head.name)

    @property
    def settled(self) -> set[str]:
        return {*self.found, *self.declined}

    def free(self, test: _Test) -> list[str]:
        taken = {*self.found.values(), *self.reserved}
        return [column for column in self.head.columns[:200] if column not in taken and test(self.content(column))]

    def is_age(self, content: Content) -> bool:
        return content.numeric or (content.dates and "installed" in self.found)

    def candidates(self, names: Role | None, hints: frozenset[str], test: _Test) -> list[str]:
        free = self.free(test)
        others = [column for column in self.head.columns if column not in free]
        named = names.columns(self.head, others, clearest=True) if names else []
        return named or [column for column in free if likeness(column, hints) > 0.5]

    def take(self, role: str, names: Role | None, hints: frozenset[str], test: _Test) -> None:
        if role not in self.settled:
            found = self.candidates(names, hints, test)
            self.choose(role, found[:1] if role in ("unit", "mode") else found)

    def choose(self, role: str, found: Sequence[str]) -> None:
        found = [column for column in found if name_key(column) == name_key(role)] or found
        if len(found) > 1:
            cause = f"Column {listed(found, between=' or ')} could say {ROLES[role]}"
            raise ambiguity(cause, role, found, self.head.name)
        if found:
            self.found[role] = found[0]


def _names_units(content: Content) -> bool:
    counted = likeness(content.name, _FAILURE_WORDS | _SUSPENDED_WORDS | _AGE_WORDS | words("of inspected")) > 0.5
    return not counted and len(content.labels) > min(0.2 * len(content.codes), 100) and not content.dates


def _find_dates(search: _Search) -> None:
    """Ages that are written out come before ages worked out from dates."""
    if "time" in search.found and not search.content(search.found["time"]).calendar:
        return
    ages = search.candidates(_AGE, _AGE_WORDS, lambda c: c.numeric and not c.calendar and c.codes.min() >= 0)
    if len(ages) == 1 and not {"installed", "removed"} & search.found.keys():
        return
    search.take("installed", outcomes.INSTALLED, vocabulary.BEGAN_WORDS | words("start in on"), _may_be_installed)
    dates = search.free(lambda c: c.dates and len(c.values) > 0)
    if "installed" not in search.settled and not ages and len(dates) + ("removed" in search.found) == 2:
        search.found["installed"] = min(dates, key=lambda name: search.content(name).values.min())
    if "installed" not in search.found:
        return
    dated = search.content(search.found["installed"]).calendar

    def is_end(content: Content) -> bool:
        entry = likeness(content.name, _ENTRY_WORDS | words("good ok working next due")) > 0.5
        return not entry and (not content.labels or (content.calendar if dated else content.numeric))

    if "removed" not in search.settled and "time" not in search.found:
        ends = search.candidates(outcomes.REMOVED, _END_WORDS, is_end) or search.free(lambda c: c.dates and is_end(c))
        failures = [column for column in ends if tells_failures(column)]
        search.choose("removed", failures or ends)
        if failures:
            search.take("retired", outcomes.REMOVED, _RETIRED_WORDS | words("removed removal"), is_end)
    search.take("retired", None, _RETIRED_WORDS, is_end)


def _may_be_installed(content: Content) -> bool:
    meter = content.numeric and likeness(content.name, words("installed install installation fitted fitting")) > 0.5
    return (content.calendar or meter) and likeness(content.name, _END_WORDS) < 0.5


def _is_count(content: Content) -> bool:
    return likeness(content.name, _AGE_WORDS | words("last")) < 0.5 and not content.calendar


def _says_outcome(content: Content) -> bool:
    if not 0 < len(content.labels) <= 50 or content.numeric:
        return False
    return 2 * sum(states.meaning_of(label) != states.UNKNOWN for label in content.labels) >= len(content.labels)


def _find_counts(search: _Search) -> None:
    """The columns of a table in which each row counts failed and unfailed units."""

    def counts_failures(content: Content) -> bool:
        return content.whole and tells_failures(content.name) and likeness(content.name, _AGE_WORDS | _MODE_WORDS) < 0.5

    search.take("inspected", outcomes.INSPECTED, words("inspected tested"), lambda c: c.counts and _is_count(c))
    if search.free(lambda c: counts_failures(c) and c.counts) or "event" in search.found:
        search.take("inspected", None, words("risk total sample"), lambda c: c.counts)
    if "inspected" in search.found or any(search.content(name).counts for name in search.free(counts_failures)):
        search.take("event", None, _FAILURE_WORDS, counts_failures)
    if "inspected" in search.found and "event" not in search.settled:
        search.choose("event", search.free(lambda c: c.whole and _is_count(c)))
    if (
        "event" in search.found
        and search.content(search.found["event"]).whole
        and tells_failures(search.found["event"])
    ):
        failures = search.content(search.found["event"])

        def counts_survivors(content: Content) -> bool:
            return content.whole and (content.counts or failures.counts)

        search.take("suspended", None, _SUSPENDED_WORDS, counts_survivors)
        if failures.counts and not {"suspended", "quantity"} & search.found.keys():
            search.take("inspected", outcomes.QUANTITY, words("units"), lambda c: c.counts)
        elif "inspected" not in search.found:
            search.take("suspended", None, words("suspensions"), lambda c: c.whole)


def _find_event(search: _Search) -> None:
    def is_event(content: Content) -> bool:
        flags = states.are_flags(content.labels) and states.polarity(content.name) != states.UNKNOWN
        return flags or _says_outcome(content)

    def is_short(content: Content) -> bool:
        return len(content.labels) <= 50 and not content.dates and likeness(content.name, _MODE_WORDS) < 0.5

    if "event" not in search.settled:
        clear = search.free(lambda c: is_event(c) and is_short(c))
        named = [name for role in (outcomes.OUTCOME, outcomes.SURVIVAL) for name in role.columns(search.head)]
        hinted = search.candidates(None, _EVENT_WORDS, lambda c: is_short(c) and not (c.numeric and len(c.labels) > 6))
        hinted = [name for name in hinted if likeness(name, _AGE_WORDS) < 0.5 and search.content(name).labels]
        search.choose("event", _distinct(search, [name for name in named if name in clear] or clear or hinted))
    search.take("mode", _MODE, _MODE_WORDS, lambda c: 0 < len(c.labels) <= 50 and not c.dates)


def _distinct(search: _Search, columns: list[str]) -> list[str]:
    """Columns such as `failed` and `censored` that split the rows alike are one."""
    codes = [search.content(column).codes.tolist() for column in columns]
    alike = columns and len(set(zip(*codes, strict=True))) == len(set(codes[0]))
    return columns[:1] if alike else columns


def _find_quantity(search: _Search) -> None:
    """A column such as `number` or `weight` may as well be a serial number or kilograms."""
    hints = words("quantity qty count anzahl nombre")
    search.take("quantity", outcomes.QUANTITY, hints, lambda c: c.numeric and _is_count(c) and not c.numbers_rows)
    column = search.found.get("quantity")
    if column is None or "quantity" in search.given or name_key(column) not in outcomes.QUANTITY.vague:
        return
    content = search.content(column)
    if not content.whole or ("unit" in search.found and content.counts):
        del search.found["quantity"]
    elif content.values.min() > 9:
        raise ambiguity(
            f"Column {quoted(column)} may count the units on each row", "quantity", (column, NONE), search.head.name
        )


def _start_of_spans(search: _Search) -> str | None:
    """The earlier of two columns of ages, by their names."""

    def is_start(content: Content) -> bool:
        parts = folded(content.name).split()
        return content.numeric and bool(_START_WORDS.intersection(parts) or parts[-1:] == ["in"] or "seen" in parts)

    starts = [] if {"installed", "entry", "last_good"} & search.found.keys() else search.free(is_start)
    if len(starts) != 1:
        return None
    ends = search.candidates(_AGE, _AGE_WORDS | _STOP_WORDS, lambda c: c.numeric and c.name != starts[0])
    return starts[0] if ends or "time" in search.found else None


def _find_age(search: _Search) -> None:
    start = _start_of_spans(search)
    if not {"time", "removed"} & search.found.keys():

        def is_age(content: Content) -> bool:
            return content.numeric and content.name != start and not states.are_flags(content.labels)

        found = search.candidates(_AGE, _AGE_WORDS, is_age)
        if start:
            found = [name for name in search.free(is_age) if likeness(name, _STOP_WORDS) > 0.5] or found
        if not found and "suspended" in search.found:  # two lists of ages, side by side
            found = [search.found.pop("event")]
        elif not found and "event" in search.found and search.content(search.found["event"]).counts:
            found = search.free(is_age) or [search.found.pop("event")]
        search.choose("time", found or search.free(is_age))
        if "time" in search.found and tells_failures(search.found["time"]) and "event" not in search.found:
            search.take("suspended", None, _SUSPENDED_WORDS, lambda c: c.numeric)
    if not {"time", "removed"} & search.found.keys():
        remedy = f"Name it with {option('time')}, or the columns of dates with {option('installed')} and "
        choices = search.free(lambda _: True)
        raise InputError(
            "No column gives the ages", remedy + option("removed"), search.head.name, None, None, "time", choices
        )
    if start and "time" in search.found:
        role = "entry" if _spans_observation(search, start) else "last_good"
        if role not in search.settled:
            search.found[role] = start


def _spans_observation(search: _Search, start: str) -> bool:
    """Whether survivors run from the start to the end too. If not, those are the inspections around a failure."""
    first, last = search.content(start), search.content(search.found["time"])
    if "event" not in search.found or last.codes.min() < 0:
        return False
    event = search.content(search.found["event"])
    if event.counts and tells_failures(event.name):
        return False
    begins, ends = (np.array([*content.labels, "0"])[content.codes] for content in (first, last))
    spanned = [(begins != ends)[event.codes == code] for code in range(len(event.labels))]
    late = [(begins != "0")[event.codes == code] for code in range(len(event.labels))]
    on_a_grid = {*first.labels} <= {"0", *last.labels} and "unit" not in search.found
    return all(rows.any() for rows in spanned) and not (on_a_grid and not all(rows.any() for rows in late))


def _ask_for_event(search: _Search) -> None:
    def may_tell(content: Content) -> bool:
        known = any(states.meaning_of(label) != states.UNKNOWN for label in content.labels[:50] if len(label) > 1)
        few = 1 < len(content.labels) <= min(4, len(content.codes) / 2) and likeness(content.name, _TRAIT_WORDS) < 0.5
        return few or states.are_flags(content.labels) or (known and len(content.labels) <= 50)

    if found := search.free(may_tell):
        if len(search.head.columns) == 2 and states.are_flags(search.content(found[0]).labels):
            search.found["event"] = found[0]
            return
        cause = f"Column {quoted(found[0])} may say which units failed"
        remedy = f"If so, give {option('event', found[0])}. If they all failed, give {option('event', NONE)}"
        raise InputError(cause, remedy, search.head.name, argument="event", choices=[*found, NONE])
