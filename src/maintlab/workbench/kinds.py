"""For each kind of table: the roles that its columns can have, what the form asks, and the call that answers."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from maintlab.core.errors import InputError
from maintlab.workbench.calls import Call
from maintlab.workbench.fields import Choice, Field, Group

# The roles that several columns can have at once.
SEVERAL = ("attributes", "covariates", "work", "sensors", "settings")
Arguments = Mapping[str, Any]


@dataclass(frozen=True)
class Kind:
    """`roles` words each argument that names a column. `call` takes the table's name and all that was entered."""

    label: str
    roles: Mapping[str, str]
    call: Callable[[str, Arguments], Call]
    groups: Sequence[Group] = ()

    @property
    def fields(self) -> dict[str, Field]:
        return {field.id: field for group in self.groups for field in group.fields}

    def entries_like(self, flags: Mapping[str, str], tables: Sequence[str]) -> dict[str, dict[str, Any]]:
        """What a user would enter to match a command's flags and its further tables."""
        arguments = {
            name: text.split(",") if name in SEVERAL else text for name, text in flags.items() if name in self.roles
        }
        flags = dict(flags)
        if "limit" in flags:
            arguments["wear"], _, flags["limit"] = flags["limit"].partition("=")
            arguments.pop("limit", None)
        fields = self.fields
        values = {
            k: json.loads(text) if fields[k].type == "number" else text for k, text in flags.items() if k in fields
        }
        values |= dict(zip((name for name, field in fields.items() if field.type == "file"), tables, strict=False))
        return {"arguments": arguments, "values": values}


def _without(given: Arguments, *names: str) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in names}


def _has_both(given: Arguments, *costs: str) -> bool:
    if sum(name in given for name in costs) == 1:
        raise InputError("Only one of the two costs is given", "Give both for a plan, or neither")
    return costs[0] in given


def _draft(table: str, given: Arguments) -> Call:
    return Call("init", [table], given)


def _lives(table: str, given: Arguments) -> Call:
    if not _has_both(given, "replace_cost", "failure_cost"):
        return Call("life fit", [table], _without(given, "discount", "years", "per_year", "currency"))
    discount = {"discount": f"{given['discount']:g}%"} if "discount" in given else {}
    return Call("life plan", [table], {**given, **discount})


def _log(table: str, given: Arguments) -> Call:
    if _has_both(given, "repair_cost", "overhaul_cost"):
        return Call("repairs plan", [table], given)
    return Call("repairs rank", [table], _without(given, "currency"))


def _remaining_life(table: str, given: Arguments) -> Call:
    asked = {name: given[name] for name in ("risk", "within") if name in given}
    asked |= {"risk": float(f"{asked['risk'] / 100:.12g}")} if "risk" in asked else {}
    model = Call("rul fit", [table], _without(given, *asked, "in_service"), out="model.json")
    return Call("rul predict", [model, given.get("in_service", table)], asked)


def _sensors(table: str, given: Arguments) -> Call:
    if "in_service" in given or given.get("failed", "none") != "none":
        return _remaining_life(table, given)
    # Every unit of this table has failed, so there is only the model to show.
    return Call("rul fit", [table], _without(given, "risk", "within"), out="model.json")


def _wear(table: str, given: Arguments) -> Call:
    if given.get("wear", "none") == "none" or "limit" not in given:
        raise InputError("The measured column and its limit are needed", "Give one column that role, and its limit")
    return _remaining_life(table, {**_without(given, "wear"), "limit": {given["wear"]: given["limit"]}})


_CURRENCY = Field("currency", "currency", "text", placeholder="such as EUR or $")
_WITHIN = Field(
    "within", "look this far ahead", hint="In the table's own time; in days for dates.", placeholder="chosen for you"
)
_RISK = Field("risk", "risk that you accept before acting", unit="%", placeholder="5")
_LAWS = ("best", "lognormal", "gamma", "normal", "exponential", "bertholon", "mixture")
_ENDS = (Choice(None, "found for you"), Choice("low", "the lowest"), Choice("high", "the highest"))
_UNIT = {"unit": "name of the unit"}

KINDS = {
    "grades": Kind(
        "Inspection grades",
        {
            "asset": "name of the asset",
            "time": "date or year",
            "grade": "grade or score",
            "action": "work done",
            "work": "year of work",
            "built": "when built",
            "began": "when new (start there)",
            "retired": "when retired",
            "attributes": "trait to try",
            "covariates": "surely affects wear",
        },
        _draft,
        [
            Group(
                "The scale, and other tables",
                [
                    Field("best", "the best end of the scale", "choice", choices=_ENDS),
                    Field("order", "or the grades from best to worst", "text", placeholder="such as A, B, C"),
                    Field("not_rated", "grades that mean 'not rated'", "text", placeholder="found for you"),
                    Field("time_unit", "what a numeric time counts", "text", placeholder="such as month or km"),
                    Field("register", "register, with a row for each asset", "file", placeholder="none"),
                    Field("work_table", "table of work, with a row for each job", "file", placeholder="none"),
                ],
                folded=True,
            )
        ],
    ),
    "lives": Kind(
        "Lifetimes",
        {
            **_UNIT,
            "time": "age",
            "event": "failed or not",
            "entry": "age when first observed",
            "quantity": "number of units",
            "last_good": "age when last seen working",
            "inspected": "number inspected",
            "suspended": "number not failed",
            "installed": "when installed",
            "removed": "when failed or removed",
            "retired": "when retired unfailed",
            "mode": "failure mode",
            "covariates": "affects life",
        },
        _lives,
        [
            Group(
                "Costs",
                [
                    Field("replace_cost", "one planned replacement"),
                    Field("failure_cost", "one failure", hint="Its whole cost, with the replacement."),
                    _CURRENCY,
                    Field("discount", "discount rate", unit="% a year", placeholder="none"),
                ],
                "Without the two costs, you get the lifetime law alone.",
            ),
            Group(
                "The years ahead",
                [
                    Field("per_year", "age that a unit gains in a year", hint="Such as 4,000 running hours."),
                    Field("years", "years to look ahead", placeholder="10"),
                ],
            ),
            Group(
                "The law",
                [
                    Field(
                        "law",
                        "lifetime law",
                        "choice",
                        choices=[Choice(None, "Weibull"), *(Choice(n, n) for n in _LAWS)],
                    ),
                    Field(
                        "shape", "a known Weibull shape", hint="Needed where nothing has failed.", placeholder="fitted"
                    ),
                    Field("as_of", "day on which the table was made", "text", placeholder="such as 2024-12-31"),
                ],
                folded=True,
            ),
        ],
    ),
    "log": Kind(
        "Failure log",
        {
            **_UNIT,
            "time": "date or time",
            "start": "start of the spell",
            "event": "what happened",
            "installed": "when installed",
            "removed": "when removed",
            "size": "size",
            "covariates": "affects failures",
        },
        _log,
        [
            Group(
                "Costs",
                [
                    Field("repair_cost", "one repair after a failure"),
                    Field("overhaul_cost", "one overhaul"),
                    _CURRENCY,
                    _WITHIN,
                ],
                "With the two costs you get an overhaul plan. Without them, the units ranked by risk.",
            ),
            Group(
                "The whole fleet",
                [
                    Field("register", "register of all units", "file", placeholder="none"),
                    Field("fleet", "or the number of units in all"),
                    Field("since", "failures are on record from", "text", placeholder="such as 2015-01-01"),
                    Field("until", "failures are on record until", "text", placeholder="such as 2024-12-31"),
                ],
                "A log names only the units that failed. Without the others, wear looks worse than it is.",
            ),
        ],
    ),
    "sensors": Kind(
        "Sensor histories",
        {
            **_UNIT,
            "time": "date or time",
            "failed": "failed or not",
            "sensors": "sensor",
            "settings": "load or setting",
        },
        _sensors,
        [
            Group(
                "The forecast",
                [Field("in_service", "table of the units in service", "file", placeholder="this one"), _RISK, _WITHIN],
            )
        ],
    ),
    "wear": Kind(
        "Measured wear",
        {
            **_UNIT,
            "time": "date or age",
            "wear": "measured wear",
            "began": "when installed",
            "settings": "load or setting",
        },
        _wear,
        [
            Group(
                "The limit",
                [
                    Field("limit", "a unit is worn out at", hint="In the unit of the measurement.", required=True),
                    _RISK,
                    _WITHIN,
                ],
            )
        ],
    ),
}
