"""A ranking as users see it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.rounding import about, percent
from maintlab.core.wording import counted
from maintlab.repairable.data.clock import DAYS_A_YEAR
from maintlab.repairable.fitting.findings import findings
from maintlab.repairable.fitting.fit import Fit, model_sentence
from maintlab.repairable.ranking.traits import LENGTH_WORDS
from maintlab.tables import write_csv
from maintlab.tables.vocabulary import likeness

# The share of the fleet by which rankings are compared.
TOP = 0.1
MODEL, AGE, FAILURES, FAILURE_RATE = "model", "age", "past_failures", "past_failures_per_size"
RANKINGS = {MODEL: "This model", AGE: "Age", FAILURES: "Past failures", FAILURE_RATE: "Past failures for their size"}


@dataclass(frozen=True, eq=False)
class Hindsight:
    """A ranking made with the records up to `start`, judged by the failures from then to `end`.

    Attributes
    ----------
    start, end : date or float
        The period of the check.
    failures : int
        The failures in it of the units that were ranked.
    expected : float
        How many the model expected.
    of_newer_units : int
        The failures in it of units that came later, which no ranking could find.
    rankings : DataFrame
        For the model and each plain ranking, the `share` of the failures that fell in its first tenth of the fleet, and
        the model's `lead` over it, with a 95% interval from `low` to `high`.
    curves : DataFrame
        That share, for any share of the fleet.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("mains")
    >>> check = maintlab.repairs.rank("mains/breaks.csv", register="mains/mains.csv").check
    >>> bool(check.rankings.share["model"] > check.rankings.share["age"])
    True
    """

    start: date | float
    end: date | float
    failures: int
    expected: float
    of_newer_units: int
    rankings: pd.DataFrame
    curves: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The check as the command line gives it with `--json`."""
        names = ("start", "end", "failures", "expected", "of_newer_units")
        return {name: getattr(self, name) for name in names} | {"rankings": self.rankings.to_dict("index")}


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(Result):
    """Units in service, the riskiest first.

    Attributes
    ----------
    units : DataFrame
        For each unit its `rank`, `age`, past `failures` and covariates, its `risk` of failing in the time `within`, and
        its `expected` failures. With a `size`, the order is that of `expected_per_size`. `share_of_fleet` and
        `share_of_failures` add up the size and the expected failures down to that row.
    within : float
        The length of the coming period.
    size : str or None
        The column of sizes.
    fit : Fit
        The model.
    check : Hindsight or None
        How well such a ranking would have done in the past.
    notices : tuple of str
        What to know before trusting the ranking.
    warnings : tuple of str
        Those of the notices that could change a decision.
    """

    units: pd.DataFrame
    within: float
    size: str | None
    fit: Fit
    check: Hindsight | None
    notices: tuple[str, ...]
    warnings: tuple[str, ...]

    def save(self, path: FilePath) -> None:
        """Write the table of units as CSV."""
        write_csv(self.units, path)

    def _content(self) -> dict[str, Any]:
        names = ("within", "size", "check", "warnings", "units")
        totals = {"expected_failures": self.units.expected.sum(), "share_in_riskiest_tenth": top_share(self)}
        reading = details_of(self.fit).problem.history.account
        return totals | {name: getattr(self, name) for name in names} | {"fit": self.fit.to_dict(), "reading": reading}

    def blocks(self) -> list[str | Table]:
        reading = details_of(self.fit).problem.history.reading()
        return [*self.warnings, verdict(self), unit_rows(self, 15), *check_blocks(self), *causes(self), *reading]


def top_share(ranking: Ranking) -> float:
    units = ranking.units
    return float(np.interp(TOP, np.append(0, units.share_of_fleet), np.append(0, units.share_of_failures)))


def fleet_words(ranking: Ranking) -> str:
    return "the units" if ranking.size is None else f"the total {_size_word(ranking.size)}"


def _size_word(column: str) -> str:
    return "length" if likeness(column, LENGTH_WORDS) > 0.5 else column


def verdict(ranking: Ranking) -> str:
    units, span = ranking.units, details_of(ranking.fit).problem.history.timescale.span(ranking.within)
    if ranking.fit.model.preventive:
        span += ", with no preventive work"
    total, count = float(units.expected.sum()), int(np.searchsorted(units.share_of_fleet, TOP - 1e-9)) + 1
    expected = about(total, total / 5)
    return (
        f"Expect about {expected} {'failure' if expected == '1' else 'failures'} "
        f"among the {counted(len(units), 'unit')} within {span}. "
        f"The first {count:,} in the ranking make up a tenth of {fleet_words(ranking)}, and should have "
        f"{percent(top_share(ranking))} of those failures."
    )


def causes(ranking: Ranking) -> list[str]:
    fit = ranking.fit
    return [*findings(fit.model, fit.parameters, details_of(fit).problem.history), model_sentence(fit)]


def check_sentence(ranking: Ranking) -> list[str]:
    if (check := ranking.check) is None:
        return []
    text = (
        f"Checked on the past: a ranking made on the records to {show(check.start)} had "
        f"{percent(check.rankings.share[MODEL])} of the {counted(check.failures, 'later failure')}, "
        f"to {show(check.end)}, "
        f"in its riskiest tenth. It expected {about(check.expected, check.expected / 20)} in all."
    )
    if len(level := check.rankings.index[check.rankings.lead <= 0].drop(MODEL)):
        text += f" Ranking by {' or by '.join(RANKINGS[name].lower() for name in level)} did at least as well."
    return [text + (f" Newer units had {check.of_newer_units:,} more." if check.of_newer_units else "")]


def check_table(ranking: Ranking) -> list[Table]:
    if ranking.check is None:
        return []
    rows = [
        (RANKINGS[str(name)], f"{row.share:.1%}", "" if name == MODEL else _lead(row))
        for name, row in ranking.check.rankings.iterrows()
    ]
    title = f"Later failures in the first tenth of {fleet_words(ranking)}"
    return [Table(title, ["ranked by", "share", "the model's lead, in points (95% interval)"], rows)]


def _lead(row: pd.Series) -> str:
    return f"{100 * row.lead:.1f} ({100 * row.low:.1f} to {100 * row.high:.1f})"


def check_blocks(ranking: Ranking) -> list[str | Table]:
    return [*check_sentence(ranking), *check_table(ranking)]


def unit_rows(ranking: Ranking, limit: int) -> Table:
    history = details_of(ranking.fit).problem.history
    units = ranking.units.head(limit)
    shown = units.drop(columns=["expected", "expected_per_size", "share_of_failures"], errors="ignore").assign(
        age=(units.age / DAYS_A_YEAR).round(1) if history.dates else units.age,
        risk=units.risk.map(percent),
        share_of_fleet=units.share_of_fleet.map(percent),
    )
    titles = {"size": ranking.size, "failures": "past failures", "share_of_fleet": "share of fleet so far"}
    titles["risk"] = f"chance of failing within {history.timescale.span(ranking.within)}"
    if history.timescale.unit:
        titles["age"] = f"age in {'years' if history.dates else history.timescale.plural}"
    title = "Units, the riskiest first" + (f" for their {_size_word(ranking.size)}" if ranking.size else "")
    title += f" (first {limit:,} of {len(ranking.units):,})" if len(ranking.units) > limit else ""
    return Table(title, [titles.get(name) or name for name in shown], list(shown.itertuples(index=False, name=None)))
