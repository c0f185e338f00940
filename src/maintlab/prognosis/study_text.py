"""What the studies of exported models share: their costs, and how their values and their renewals are written."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import number, positive
from maintlab.core.results import printable
from maintlab.core.wording import option
from maintlab.laws import FAMILIES, Law
from maintlab.prognosis.data.histories import Layout

LIVES_IN_HORIZON = 5


@dataclass(frozen=True)
class Costs:
    """`maintlab.rul.export_study` describes them."""

    replace: float
    failure: float
    lead_time: float
    inspection: float | None

    def __post_init__(self) -> None:
        if positive(self.failure, "failure_cost") < positive(self.replace, "replace_cost"):
            cause = f"{option('failure_cost')} is below {option('replace_cost')}"
            raise InputError(cause, "Count the replacement in the cost of a failure")
        number(self.inspection or 0, "inspection_cost", 0)

    def parameters(self, step: float, life: float) -> list[str]:
        """`life` is a typical one, in steps."""
        number(self.lead_time, "lead_time", 0, round(10 * life * step, 6))
        return [
            f"  replace_cost: {self.replace:.12g}",
            f"  failure_extra_cost: {self.failure - self.replace:.12g}",
            f"  lead_time: {math.ceil(self.lead_time / step - 1e-9)}",
        ]


def heading(about: str, name: str, layout: Layout, step: float, life: float) -> list[str]:
    return [
        *textwrap.wrap(" ".join(printable(about).split()), 118, initial_indent="# ", subsequent_indent="# "),
        "format: 1",
        f"name: {name}",
        f"step: {_step(layout, step)}",
        "# Bare durations count steps.",
        f"horizon: {math.ceil(LIVES_IN_HORIZON * life)}",
        "",
    ]


def renewals(sets: str, alarm: str, states: Sequence[str]) -> list[str]:
    """A unit is replaced when the condition `alarm` holds, and repaired when it fails."""
    return [
        "actions:",
        "  replace:",
        "    cost: $replace_cost",
        "    delay: $lead_time",
        f"    sets: {sets}",
        "  repair:",
        "    cost: $replace_cost",
        "    replaces: [replace]",
        f"    sets: {sets}",
        "",
        "# A failed unit is repaired after one step, so each failure is paid once.",
        "indicators:",
        "  failures:",
        "    cost: $failure_extra_cost",
        "    value: [{when: {unit: failed}, then: 1}]",
        "",
        "rules:",
        f"  - {{when: {{{alarm}, unit: {listed(states)}}}, do: replace}}",
        "  - {when: {unit: failed}, do: repair}",
        "",
    ]


def listed(labels: Iterable[str]) -> str:
    return f"[{', '.join(labels)}]"


def outcome(labels: Sequence[str], pmf: np.ndarray) -> str:
    """Rounded to nine decimals that still sum to 1."""
    parts = np.rint(pmf * 1e9).astype(int)
    parts[parts.argmax()] += 10**9 - parts.sum()
    numbers = (np.format_float_positional(part / 1e9, trim="-") for part in parts)
    return (
        "{" + ", ".join(f"{label}: {share}" for label, share in zip(labels, numbers, strict=True) if share != "0") + "}"
    )


def written(law: Law) -> str:
    values = (np.format_float_positional(value, 8, fractional=False, trim="-") for value in law.values)
    pairs = ", ".join(f"{name}: {value}" for name, value in zip(FAMILIES[law.family].kinds, values, strict=True))
    return f"{{{law.family}: {{{pairs}}}}}"


def _step(layout: Layout, step: float) -> str:
    """In the word of the time column, where that is one plain word."""
    word = (
        "day"
        if layout.dates
        else layout.time.casefold()
        if "'" in layout.time_unit
        else layout.time_unit.removesuffix("s")
    )
    word = word if re.fullmatch("[a-z]{2,20}", word) and word not in ("time", "age", "step", "steps") else "tick"
    return f"{np.format_float_positional(step, trim='-')} {word}"
