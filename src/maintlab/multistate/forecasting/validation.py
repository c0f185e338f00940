"""How well a study forecasts records that it was not fitted to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import one_of, seed_of
from maintlab.core.results import Result, Table, details_of
from maintlab.core.rounding import percent
from maintlab.core.wording import command, option
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.forecasting.calibration import calibration, shares
from maintlab.multistate.forecasting.scoring import Scores, pooled, score
from maintlab.multistate.forecasting.splits import Split, split_by_asset, split_by_time, start_option
from maintlab.multistate.forecasting.today import steps_in, time_in_words, usual_gap
from maintlab.multistate.inference.fitting import Fit, fit_histories
from maintlab.multistate.records.histories import Histories, Records, read_histories, read_time
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.search import parallel_map

BASELINES = {"no_change": "assuming no change", "counts": "counting past transitions"}
# Larger fleets are validated on a sample of this size, which settles the comparison well enough.
_MOST_ASSETS = 20_000
_FEW, _TIE = 50, 0.01


@dataclass(frozen=True, eq=False)
class ValidationDetails:
    """For each split: the study that was scored, and its fit if it had anything to fit."""

    splits: Sequence[Split]
    studies: Sequence[Study]
    fits: Sequence[Fit | None]
    scores: Scores
    seed: int


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """A study's forecasts of held-out readings, scored beside two baselines. Lower scores are better.

    Attributes
    ----------
    rps : float
        The mean ranked probability score: 0 for a forecast that is sure and right, and about the number of grades by
        which it misses for one that is sure and wrong.
    log_score : float
        The mean of minus the logarithm of the probability that the forecast gave to what was read.
    baselines : dict
        The ranked probability scores of `no_change`, which expects the last reading again, and of `counts`, which
        chains the shares of past transitions. `no_change` is NaN where assets have no earlier reading.
    readings : int
        How many readings were scored.
    by : str
        "time" or "asset": what was held out.
    notices : tuple of str
        What to know about the comparison.
    """

    rps: float
    log_score: float
    baselines: Mapping[str, float]
    readings: int
    by: str
    notices: tuple[str, ...]
    _details: ValidationDetails

    @cached_property
    def _advantages(self) -> dict[str, tuple[float, float]]:
        """The model's lead over each baseline, and the least lead either way that counts."""
        leads = {
            name: self._details.scores.advantage_over(name) for name, x in self.baselines.items() if math.isfinite(x)
        }
        return {name: (gain, max(error, _TIE * self.baselines[name], 1e-6)) for name, (gain, error) in leads.items()}

    @property
    def loses(self) -> bool:
        """Whether a baseline forecast better, by more than one standard error and 1%."""
        return any(gain < -error for gain, error in self._advantages.values())

    @property
    def verdict(self) -> str:
        """How well the model forecast these records, in one sentence."""
        compared = []
        for name, (gain, error) in sorted(self._advantages.items(), key=lambda item: item[1][0]):
            size = f"{percent(abs(gain) / self.baselines[name])} " if self.baselines[name] > abs(gain) / 10 else ""
            word = "about as well as" if abs(gain) <= error else f"{size}{'better' if gain > 0 else 'worse'} than"
            compared.append(f"{word} {BASELINES[name]}")
        return f"{self._setting()}, the model forecast {self.readings:,} readings {', and '.join(compared)}."

    def _setting(self) -> str:
        split, fitted = self._details.splits[0], self._details.fits[0] is not None
        clock = parsed(self._details.studies[0]).model.clock
        if split.cut is None or split.ahead is None:
            return "On assets left out of the fit" if fitted else "From each asset's earlier records"
        lead = f"{'' if split.exactly else 'up to '}{clock.readable(split.ahead)} ahead"
        cut = time_in_words(split.known, split.cut)
        return f"{'Fitted to' if fitted else 'From'} the records up to {cut}, and looking {lead}"

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """For bands of forecast probability: the mean `predicted`, and how often the label was then `observed`."""
        return calibration(self._details.scores)

    @cached_property
    @no_simulation()
    def shares(self) -> pd.DataFrame:
        """Each label's `observed` share of the scored readings, beside the `predicted` one with a 90% interval."""
        own = self._details
        return shares(own.scores, own.splits[0], parsed(own.studies[0]).model, own.fits[0], own.seed)

    def _content(self) -> dict[str, Any]:
        return {**headline_figures(self), "shares": self.shares, "calibration": self.calibration}

    def blocks(self) -> Sequence[str | Table]:
        return [
            f"{self._details.studies[0].name}. {self.verdict}",
            *warning(self),
            score_table(self),
            share_table(self),
            *narrow_intervals(self),
        ]


def headline_figures(result: Validation) -> dict[str, Any]:
    details = details_of(result)
    split, clock = details.splits[0], parsed(details.studies[0]).model.clock
    return {
        "name": details.studies[0].name,
        **{name: getattr(result, name) for name in ("rps", "log_score", "baselines", "readings", "by", "loses")},
        "from": None if split.cut is None else split.known.written(np.array([split.cut]))[0],
        "ahead": split.ahead and clock.text(split.ahead),
        "verdict": result.verdict,
    }


def warning(result: Validation) -> list[str]:
    remedy = f"Revise it before you act on it: {command('init')} drafts the model that forecasts such records best."
    return [f"The model loses to a simple baseline. {remedy}"] if result.loses else []


def narrow_intervals(result: Validation) -> list[str]:
    """A notice, if most of the fleet's later shares fell outside their intervals."""
    inside = result.shares["inside"]
    if result.by != "time" or inside.mean() >= 0.5:
        return []
    return [
        f"In the test on later records, only {inside.sum()} of {len(inside)} shares of the fleet fell inside their 90% "
        "intervals, so take the fleet's intervals as too narrow."
    ]


def score_table(result: Validation) -> Table:
    scores, rows = details_of(result).scores, list[tuple[object, ...]]([("the model", result.rps, None, None)])
    for name, words in BASELINES.items():
        if math.isfinite(result.baselines[name]):
            gain, error = scores.advantage_over(name)
            rows.append((words, result.baselines[name], round(gain, 4), round(error, 4)))
    columns = ["forecast", "ranked probability score", "the model's lead", "standard error"]
    return Table(f"Lower scores are better. The model's log score is {result.log_score:.3g}.", columns, rows)


def share_table(result: Validation) -> Table:
    rows = [
        (
            row.inspection,
            row.label,
            *map(percent, (row.observed, row.predicted)),
            f"{percent(row.low)} to {percent(row.high)}",
            row.inside,
        )
        for row in result.shares.round(4).itertuples()
    ]
    return Table(
        "Shares of the readings", ["inspection", "reading", "observed", "forecast", "90% interval", "inside"], rows
    )


def validate(
    study: StudySource,
    *,
    start: Any = None,
    ahead: str | int | None = None,
    by: str | None = None,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Validation:
    """Fit a study to some of its records, and score its forecasts of the rest against two baselines.

    Readings that follow recorded work are not scored, since no forecast could have known of the work.

    Parameters
    ----------
    study : Study, path, dict or stream
        The study. Each `fit` in it is fitted without the held-out records.
    start : date or number, optional
        The forecasts start from this time, and the fit uses the records up to it. By default as late as `ahead` allows.
    ahead : str or int, optional
        How far to look ahead, such as "4 years": readings made that long after `start` are scored. By default all those
        within a sixth of the records' span.
    by : {"time", "asset"}, optional
        Hold out the later records, or each third of the assets in turn. By default the later records, unless times are
        ages or assets have one reading each.
    records : path or DataFrame, optional
        A table to use in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`.
    seed : int
        Fixes anything random.

    Returns
    -------
    Validation
        The scores of the model and of the baselines, and how well its probabilities are calibrated.

    References
    ----------
    Epstein (1969), on the ranked probability score. Gneiting and Raftery (2007), on proper scoring rules.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("culverts")
    >>> checked = maintlab.validate("culverts/culverts.yaml", ahead="4 years")
    >>> checked.rps < checked.baselines["counts"] < checked.baselines["no_change"]
    True
    """
    study, seed = load_study(study, parameters), seed_of(seed)
    by = by and one_of(by, "by", ("time", "asset"))
    if by == "asset" and start is not None:
        raise InputError(f"{start_option()} splits the records by time", f"Leave it out, or {option('by', 'asset')}")
    steps = None if ahead is None else steps_in(parsed(study).model, ahead, "ahead")
    histories, cut = read_histories(study, records), None
    if start is not None and (cut := read_time(start, histories.dates, histories.layout)) is None:
        like = time_in_words(histories, histories.time.max())
        raise InputError(f"{start_option(start)} is not a time like those of the records", f"Write it like {like}")
    return validate_histories(study, histories, cut, steps, by, seed)


@no_simulation()
def validate_histories(
    study: Study,
    histories: Histories,
    cut: float | None = None,
    ahead: int | None = None,
    by: str | None = None,
    seed: int = 0,
    starts: int = 3,
) -> Validation:
    model, notices, sample = parsed(study).model, list(histories.notices), histories.sample(_MOST_ASSETS)
    if sample is not histories:
        notices.append(f"The validation uses a random sample of {_MOST_ASSETS:,} assets.")
    by = by or ("asset" if cut is None and (sample.ages or usual_gap(sample) is None) else "time")
    splits = (
        [split_by_time(model, sample, cut, ahead)] if by == "time" else split_by_asset(model, sample, 3, ahead, seed)
    )
    fits: Sequence[Fit | None] = [None] * len(splits)
    if model.unknown_slots:
        trainings = [split.training for split in splits]
        fits = parallel_map(partial(fit_histories, study, starts=starts, seed=seed), trainings, label="Validation")
    else:
        notices.append("The study has no `fit`. If its numbers came from these records, the scores flatter it.")
    studies = [fit.study if fit else with_typical(study, sample) for fit in fits]
    scores = pooled([score(parsed(each).known_model(), split) for each, split in zip(studies, splits, strict=True)])
    if scores.count < _FEW:
        notices.append(f"Only {scores.count} readings could be scored, so the comparison is rough.")
    if not all(fit.converged for fit in fits if fit):
        notices.append("The fit without the held-out records did not converge.")
    baselines, details = (
        {"no_change": scores.no_change, "counts": scores.counts},
        ValidationDetails(splits, studies, fits, scores, seed),
    )
    return Validation(scores.rps, scores.log_score, baselines, scores.count, by, tuple(notices), details)
