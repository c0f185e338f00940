"""Remaining useful life from sensor histories, or from measured wear.

`fit` learns a model from units that ran until they failed or, given a limit, from units that are still wearing toward
it. `predict` gives each running unit's remaining life as a distribution. Tables are files or DataFrames with one row
for each reading: the unit, the time, any operating settings, and the sensors. Wherever a model is asked for, the path
of a saved one will do.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath, refuse_overwrite, write_atomically
from maintlab.core.wording import option
from maintlab.prognosis import kinds
from maintlab.prognosis.data.columns import Columns
from maintlab.prognosis.data.histories import SensorData
from maintlab.prognosis.data.reading import Source, read_like, read_training, refuse_common_end
from maintlab.prognosis.data.truth import Truth, read_truth
from maintlab.prognosis.model import Model
from maintlab.prognosis.models.options import PredictOptions, fit_options
from maintlab.prognosis.prediction import Prediction, predict_fleet
from maintlab.prognosis.scoring import diagnostics, scores
from maintlab.prognosis.scoring.diagnostics import Paths, Sensitivity
from maintlab.prognosis.scoring.scores import Score, ScoreOptions
from maintlab.prognosis.sensors.model import SensorModel
from maintlab.prognosis.study_text import Costs
from maintlab.prognosis.wear.model import WearModel, wear_options
from maintlab.tables import ReadOptions, given_once

__all__ = [
    "Model",
    "Paths",
    "Prediction",
    "Score",
    "Sensitivity",
    "SensorModel",
    "WearModel",
    "cross_validate",
    "export_study",
    "fit",
    "load",
    "paths",
    "predict",
    "score",
    "sensitivity",
    "update",
]


def fit(
    histories: Source,
    *,
    limit: Mapping[str, float] | None = None,
    new: float | None = None,
    model: str = "similarity",
    unit: str | None = None,
    asset: str | None = None,
    time: str | None = None,
    settings: Sequence[str] | None = None,
    sensors: Sequence[str] | None = None,
    failed: str | None = None,
    running: Sequence[str] = (),
    doubtful: str | None = None,
    began: str | None = None,
    states: int | Iterable[int] | None = None,
    symbols: int | None = None,
    indicator: str | None = None,
    emissions: str | None = None,
    stay: str | None = None,
    resamples: int = 20,
    seed: int = 0,
    options: ReadOptions | None = None,
    read_options: ReadOptions | None = None,
) -> Model:
    """Learn a model of remaining life, from sensor histories or from wear to a `limit`.

    Without a limit, a unit's last row is its failure, unless `failed` or `running` says otherwise.

    Parameters
    ----------
    histories : path or DataFrame
        One row for each reading. Without a header, the unit and the time come first.
    limit : dict, optional
        One column and the value, above or below, at which a unit has failed: `{"wall_mm": 6}`. No failure is needed.
    new : float, optional
        That column's value when a unit is new. It is found if left out.
    model : str
        Without a limit: "similarity" to failed units (the most accurate), or a hidden Markov ("hmm") or semi-Markov
        ("hsmm") model. With one, paths are blended by how well they forecast, unless this names one: "straight",
        "power", "exponential", "compound", "paris", "gamma" or "wiener".
    unit, asset : str, optional
        The column that names the unit; the two mean the same. Like the other columns, it is found if left out.
    time : str, optional
        The column of ages or dates.
    settings, sensors : list of str, optional
        The columns of operating settings, and those of sensors. Settings that clearly drive life count as loads.
    failed : str, optional
        A column that is 1 on the last row, or all rows, of a unit that failed. Other units are censored. Like
        `doubtful`, it may be "none".
    running : list of str
        The names of units that have not failed.
    doubtful : str, optional
        A column that is 1 where a reading should count as missing.
    began : str, optional
        "zero" if times are ages, "first" if each unit was new at its first reading, or the column that tells when.
    states : int or list of int, optional
        The number of hidden states, failure included, or several to choose from by BIC. By default 4 to 10 for hmm,
        and 7 for hsmm.
    symbols : int, optional
        The number of levels into which the indicator is cut; 10 by default.
    indicator : {"failure-space", "health", "relative-health"}, optional
        What hidden states emit. The first is the default of hmm. The last, that of hsmm, is health relative to the
        unit's own level when new.
    emissions : {"gaussian", "discrete"}, optional
        For hsmm; the first by default.
    stay : str, optional
        For hsmm, the law of the stay in each state; "lognormal" by default.
    resamples : int
        How often to resample the training units, to measure the uncertainty due to their number.
    seed : int
        Fixes the folds and the resamples.
    options, read_options : ReadOptions, optional
        What the file leaves ambiguous; the two mean the same.

    Returns
    -------
    Model
        The fitted model, with its accuracy on what was left out of the fit, beside that of age alone.

    References
    ----------
    Rabiner (1989) for hidden Markov models, and Yu and Kobayashi (2003) for semi-Markov ones. The manual's methods
    page on wear for paths to a limit.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> model.to_dict()["failed_units"]
    30
    >>> _ = maintlab.example("pipes", "pipes")
    >>> maintlab.rul.fit("pipes/walls.csv", limit={"wall_mm": 5}, model="straight").to_dict()["direction"]
    'falling'
    """
    hidden = {"states": states, "symbols": symbols, "emissions": emissions, "stay": stay, "indicator": indicator}
    measure, wear = wear_options(limit, new, model, seed, hidden)
    choices = wear or fit_options(model, states, symbols, emissions, stay, indicator, resamples, seed)
    unit = given_once(unit=unit, asset=asset)
    columns = Columns(unit, time, _names(settings), _names(sensors), failed, doubtful, began, measure)
    fleet = _censored(
        read_training(histories, columns, given_once(options=options, read_options=read_options)), running
    )
    refuse_common_end(fleet)
    return kinds.train(fleet, choices)


def load(path: FilePath) -> Model:
    """Read a saved model. It is checked throughout, and nothing in it is run.

    Parameters
    ----------
    path : path
        A file that `Model.save` wrote, in this or an earlier release.

    Returns
    -------
    Model
        The model as it was saved.

    References
    ----------
    The manual's methods page on remaining life, and the Heudiasyc thesis, chapters 3 and 4.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0).save("pumps.json")
    >>> maintlab.rul.load("pumps.json").to_dict()["states"]
    4
    """
    return kinds.load_model(path)


def update(
    model: Model | FilePath,
    histories: Source,
    *,
    running: Sequence[str] = (),
    options: ReadOptions | None = None,
    read_options: ReadOptions | None = None,
) -> Model:
    """Fit a model again, in the same way, to its own units and some new ones, or their longer histories.

    Parameters
    ----------
    model : Model or path
        The model to add to. It is left as it is.
    histories : path or DataFrame
        The new units, with the columns of training. One that the model holds as censored gets its longer history.
    running : list of str
        The names of units in `histories` that have not failed.
    options, read_options : ReadOptions, optional
        What the file leaves ambiguous; the two mean the same.

    Returns
    -------
    Model
        What a fit to all the units at once would give.

    References
    ----------
    The manual's methods page on remaining life, and the Heudiasyc thesis, chapters 3 and 4.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> maintlab.rul.update(model, "newly_failed.csv").to_dict()["failed_units"]
    33
    """
    model, fleet = _read_for(model, histories, options, read_options, failed=True)
    return kinds.add_units(model, _censored(fleet, running))


def predict(
    model: Model | FilePath,
    histories: Source,
    *,
    cap: float | None = None,
    level: float = 0.9,
    risk: float = 0.05,
    within: float | None = None,
    missing: str = "integrate",
    age_unknown: bool = False,
    future: Mapping[str, float | str] | None = None,
    options: ReadOptions | None = None,
    read_options: ReadOptions | None = None,
) -> Prediction:
    """Forecast the remaining life of each running unit, from its last reading.

    Parameters
    ----------
    model : Model or path
        A fitted model.
    histories : path or DataFrame
        The readings of the running units, with the columns of training.
    cap : float, optional
        Makes `mean` that of min(life, cap). Nothing else is capped.
    level : float
        The probability that the interval from `low` to `high` holds.
    risk : float
        The chance of failing that `safe_for` and `safe_until` accept.
    within : float, optional
        The span over which units are ranked by their chance of failing; by default a tenth of a typical life.
    missing : {"integrate", "safe", "unsafe", "medium", "blind"}
        How hmm and hsmm take missing readings: integrated out; as the worst, the best or the middle level; or with
        bounds over every level.
    age_unknown : bool
        The records began at an unknown age, so that only the time between readings counts.
    future : dict, optional
        The load from now on, such as `{"load": 2}`. By default each unit goes on as in the last third of its record.
    options, read_options : ReadOptions, optional
        What the file leaves ambiguous; the two mean the same.

    Returns
    -------
    Prediction
        Each unit's remaining life, and its rank by risk.

    References
    ----------
    The manual's methods page on remaining life, and the Heudiasyc thesis, chapters 3 and 4.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> maintlab.rul.predict(model, "running.csv").units[["unit", "low", "median", "high"]].shape
    (12, 4)
    """
    asked = PredictOptions(cap, level, risk, within, missing, age_unknown, future)
    return predict_fleet(*_read_for(model, histories, options, read_options), asked)


def score(
    model: Model | FilePath,
    histories: Source,
    *,
    truth: Truth | None = None,
    to_failure: bool = False,
    cap: float | None = None,
    cycles: str | None = None,
    level: float = 0.9,
    alpha: float = 0.2,
    age_unknown: bool = False,
    options: ReadOptions | None = None,
    read_options: ReadOptions | None = None,
) -> Score:
    """Compare forecasts with known lives.

    Parameters
    ----------
    model : Model or path
        A fitted model.
    histories : path or DataFrame
        The readings of units that the model has not seen.
    truth : path, DataFrame, mapping or list of float, optional
        Each unit's true life after its last reading: by unit, or bare numbers in the order of the units' names (2
        before 10).
    to_failure : bool
        In place of `truth`, says that each history ends at its failure, or passes the limit.
    cap : float, optional
        Caps truth and prediction in the RMSE, the bias, the PHM score and the CRPS.
    cycles : {"last", "spaced", "all"}, optional
        Which readings are scored: each unit's last (the default with `truth`), readings 5% of a life apart (the
        default otherwise), or all.
    level : float
        The probability of the intervals.
    alpha : float
        The relative error allowed in α-λ accuracy and the prognostic horizon.
    age_unknown : bool
        As in `predict`.
    options, read_options : ReadOptions, optional
        What the files leave ambiguous; the two mean the same.

    Returns
    -------
    Score
        The errors, the coverage of the intervals, and each forecast that was scored.

    References
    ----------
    Saxena et al. (2008) for α-λ accuracy and the prognostic horizon.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> len(maintlab.rul.score(model, "running.csv", truth="truth.csv").forecasts)
    12
    """
    if (truth is not None) == to_failure:
        remedy = f"Give either {option('truth')}, or {option('to_failure', True)} if each history ends at its failure"
        raise InputError("A score needs the true lives, from one source", remedy)
    asked = ScoreOptions(cycles or ("spaced" if to_failure else "last"), cap, level, alpha, age_unknown)
    model, fleet = _read_for(model, histories, options, read_options, failed=to_failure)
    if truth is None:
        return scores.score_fleet(model, fleet, None, asked)
    remaining, notices = read_truth(truth, fleet, replace(options or read_options or ReadOptions(), sheet=None))
    return scores.score_fleet(model, fleet, remaining, asked, notices)


def cross_validate(
    model: Model | FilePath,
    *,
    folds: int = 5,
    cap: float | None = None,
    cycles: str = "spaced",
    level: float = 0.9,
    alpha: float = 0.2,
) -> Score:
    """Score a model's method on its own training units, repeating the whole fit without each fold in turn.

    Parameters
    ----------
    model : Model or path
        A fitted model.
    folds : int
        Into how many groups the units are split.
    cap, cycles, level, alpha
        As in `score`.

    Returns
    -------
    Score
        The score of forecasts that were each made without the unit in question.

    References
    ----------
    The manual's methods page on remaining life, and the Heudiasyc thesis, chapters 3 and 4.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> maintlab.rul.cross_validate(model, folds=2).to_dict()["units"]
    30
    """
    return scores.cross_validate(_model(model), folds, ScoreOptions(cycles, cap, level, alpha))


def paths(
    model: Model | FilePath,
    histories: Source,
    *,
    best: int = 3,
    only: str | None = None,
    options: ReadOptions | None = None,
    read_options: ReadOptions | None = None,
) -> Paths:
    """Find the likeliest sequences of states behind each unit's readings.

    Parameters
    ----------
    model : Model or path
        A hidden Markov model.
    histories : path or DataFrame
        The readings, with the columns of training.
    best : int
        How many sequences to give for each unit.
    only : str, optional
        The one unit wanted.
    options, read_options : ReadOptions, optional
        What the file leaves ambiguous; the two mean the same.

    Returns
    -------
    Paths
        The sequences, Viterbi's first.

    References
    ----------
    Rabiner (1989).

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> maintlab.rul.paths(model, "running.csv", best=2, only="P38").paths["rank"].tolist()
    [1, 2]
    """
    model, fleet = _read_for(model, histories, options, read_options)
    return diagnostics.find_paths(kinds.of_sensors(model), fleet, best, only)


def sensitivity(
    model: Model | FilePath,
    histories: Source | None = None,
    *,
    change: float = 0.1,
    options: ReadOptions | None = None,
    read_options: ReadOptions | None = None,
) -> Sensitivity:
    """Move each threshold of a hidden-state model's first guess up and down, fit again, and compare the forecasts.

    Parameters
    ----------
    model : Model or path
        An hmm or hsmm model.
    histories : path or DataFrame, optional
        Running units on which to compare forecasts; by default the training units, cut short.
    change : float
        The share by which each threshold moves.
    options, read_options : ReadOptions, optional
        What the file leaves ambiguous; the two mean the same.

    Returns
    -------
    Sensitivity
        How far each move shifts the mean remaining life.

    References
    ----------
    The manual's methods page on remaining life, and the Heudiasyc thesis, chapters 3 and 4.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> maintlab.rul.sensitivity(model, "running.csv").thresholds["change"].tolist()
    [-0.1, 0.1, -0.1, 0.1]
    """
    model, fleet = (_model(model), None) if histories is None else _read_for(model, histories, options, read_options)
    return diagnostics.threshold_sensitivity(kinds.of_sensors(model), fleet, change)


def export_study(
    model: Model | FilePath,
    path: FilePath,
    *,
    replace_cost: float,
    failure_cost: float,
    lead_time: float = 0.0,
    inspection_cost: float | None = None,
) -> None:
    """Write a model as a study, in which `optimize` chooses the level at which to act and, for wear, the period.

    Parameters
    ----------
    model : Model or path
        A model of wear, or an hsmm or hmm model.
    path : path
        The study file to write.
    replace_cost : float
        The cost of replacing a unit after an alarm.
    failure_cost : float
        The whole cost of a failure, its replacement included.
    lead_time : float
        The time from an alarm to the replacement, in the time unit of the histories.
    inspection_cost : float, optional
        The cost of one measurement. For wear, a hundredth of `replace_cost` stands in; a sensor's reading is free.

    Returns
    -------
    None
        The study is written to `path`.

    References
    ----------
    The manual's methods page on remaining life, and the Heudiasyc thesis, chapters 3 and 4.

    Examples
    --------
    >>> _ = maintlab.example("pumps", ".")
    >>> model = maintlab.rul.fit("failed.csv", model="hmm", states=4, resamples=0)
    >>> maintlab.rul.export_study(model, "alarm.yaml", replace_cost=4000, failure_cost=30000)
    >>> maintlab.load_study("alarm.yaml").name
    'Alarm level of a monitored unit'
    """
    refuse_overwrite(path, [model])
    write_atomically(
        path, kinds.study_text(_model(model), Costs(replace_cost, failure_cost, lead_time, inspection_cost))
    )


def _model(model: Model | FilePath) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"A {type(model).__name__} is not a model", "Give what `fit` returned, or a saved model")
    return model if isinstance(model, Model) else load(model)


def _read_for(
    model: Model | FilePath, histories: Source, new: ReadOptions | None, old: ReadOptions | None, failed: bool = False
) -> tuple[Model, SensorData]:
    """The model, and histories read as its training table was. `failed` is what a unit is unless the table says."""
    model = _model(model)
    return model, read_like(
        histories, model.layout, given_once(options=new, read_options=old), failed and not model.layout.wear
    )


def _names(names: Sequence[str] | None) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else [str(name) for name in names]


def _censored(fleet: SensorData, running: Sequence[str]) -> SensorData:
    names, known = set(_names(running) or ()), [history.name for history in fleet.histories]
    for name in sorted(names.difference(known)):
        raise InputError(f"{option('running')} names '{name}', which is not a unit", suggest(name, known), fleet.name)
    return replace(fleet, histories=tuple(replace(h, failed=False) if h.name in names else h for h in fleet.histories))
