"""Remaining useful life from sensor histories.

`fit` learns a model from units that ran until they failed, and `predict` gives each running unit's remaining life as a
distribution. Tables are files or DataFrames with one row for each reading: the unit, the time, any operating settings,
and the sensors. Wherever a model is asked for, the path of a saved one will do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath, refuse_overwrite, write_atomically
from maintlab.prognosis.data.columns import Columns
from maintlab.prognosis.data.fleet import Fleet
from maintlab.prognosis.data.reading import Source, Truth, read_like, read_training, read_truth
from maintlab.prognosis.model import Model
from maintlab.prognosis.models.options import make_recipe
from maintlab.prognosis.prediction import Prediction, Question, predict_fleet
from maintlab.prognosis.scoring import diagnostics
from maintlab.prognosis.scoring import scores as scoring
from maintlab.prognosis.scoring.diagnostics import Paths, Sensitivity
from maintlab.prognosis.scoring.scores import Rules, Score
from maintlab.prognosis.storage import read_document
from maintlab.prognosis.study import study_text
from maintlab.prognosis.training import add_units, check_usable, train
from maintlab.tables import ReadOptions

__all__ = [
    "Model",
    "Paths",
    "Prediction",
    "Score",
    "Sensitivity",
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
    model: str = "similarity",
    unit: str | None = None,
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
    read_options: ReadOptions | None = None,
) -> Model:
    """Learn a model of remaining life. A unit's last row is its failure, unless `failed` or `running` says otherwise.

    Args:
        histories: One row for each reading. Without a header, the unit and the time come first.
        model: "similarity" (the most accurate), "hmm" (hidden Markov) or "hsmm" (hidden semi-Markov).
        unit: The column that names the unit. Like the other columns, it is found if left out.
        time: The column of ages or dates.
        settings: The columns of operating settings.
        sensors: The columns of sensors.
        failed: A column that is 1 on the last row, or all rows, of a unit that failed. Other units are censored.
        running: The names of units that have not failed.
        doubtful: A column that is 1 where a reading should count as missing.
        began: "zero" if times are ages, or "first" if each unit was new at its first reading.
        states: The number of hidden states, failure included, or several to choose from by BIC. By default 4 to 10 for
            hmm, and 7 for hsmm.
        symbols: The number of levels into which the indicator is cut; 10 by default.
        indicator: "failure-space" (the default of hmm), "health", or "relative-health" (that of hsmm), which is
            health relative to the unit's own level when new.
        emissions: For hsmm, "gaussian" (the default) or "discrete".
        stay: For hsmm, the law of the stay in each state; "lognormal" by default.
        resamples: How often to resample the training units, to measure the uncertainty due to their number.
        seed: Fixes the folds and the resamples.
        read_options: What the file leaves ambiguous.
    """
    recipe = make_recipe(model, states, symbols, emissions, stay, indicator, resamples, seed)
    columns = Columns(unit, time, _names(settings), _names(sensors), failed, doubtful, began)
    return train(_censored(read_training(histories, columns, read_options), running), recipe)


def load(path: FilePath) -> Model:
    """Read a model that `Model.save` wrote. It is checked throughout, and nothing in it is run."""
    model = read_document(path, Model)
    check_usable(model, path)
    return model


def update(
    model: Model | FilePath, histories: Source, *, running: Sequence[str] = (), read_options: ReadOptions | None = None
) -> Model:
    """A model fitted again, in the same way, to its own units and the newly failed ones in `histories`.

    A unit that the model holds as censored is replaced by its longer history. `running` names units that have not
    failed.
    """
    model = _model(model)
    fleet = read_like(histories, model.layout, read_options, failed_by_default=True)
    return add_units(model, _censored(fleet, running))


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
    read_options: ReadOptions | None = None,
) -> Prediction:
    """The remaining life of each running unit, from its last reading.

    Args:
        model: A fitted model, or the path of a saved one.
        histories: The readings of the running units, with the columns of training.
        cap: Makes `mean` that of min(life, cap). Nothing else is capped.
        level: The probability that the interval from `low` to `high` holds.
        risk: The chance of failing that `safe_for` and `safe_until` accept.
        within: The span over which units are ranked by their chance of failing; by default a tenth of a typical life.
        missing: How hmm and hsmm take missing readings: "integrate" them out; as the worst level ("safe"), the best
            ("unsafe") or the middle one ("medium"); or "blind", with bounds over every level.
        age_unknown: The records began at an unknown age, so that only the time between readings counts.
        read_options: What the file leaves ambiguous.
    """
    question, model = Question(cap, level, risk, within, missing, age_unknown), _model(model)
    return predict_fleet(model, read_like(histories, model.layout, read_options, failed_by_default=False), question)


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
    read_options: ReadOptions | None = None,
) -> Score:
    """Compare forecasts with known lives.

    Args:
        model: A fitted model, or the path of a saved one.
        histories: The readings of units that the model has not seen.
        truth: Each unit's true life after its last reading: a table or mapping by unit, or bare numbers in the order of
            the units' names (2 before 10).
        to_failure: In place of `truth`, says that each history ends at its failure.
        cap: Caps truth and prediction in the RMSE, the bias, the PHM score and the CRPS.
        cycles: Which readings are scored: each unit's "last" (the default with `truth`), readings "spaced" 5% of a life
            apart (the default otherwise), or "all".
        level: The probability of the intervals.
        alpha: The relative error allowed in α-λ accuracy and the prognostic horizon.
        age_unknown: As in `predict`.
        read_options: What the files leave ambiguous.
    """
    if (truth is not None) == to_failure:
        remedy = "Give either --truth FILE, or --to-failure if each history ends at its failure"
        raise InputError("A score needs the true lives, from one source", remedy)
    rules, model = Rules(cycles or ("spaced" if to_failure else "last"), cap, level, alpha, age_unknown), _model(model)
    fleet = read_like(histories, model.layout, read_options, failed_by_default=to_failure)
    if truth is None:
        fleet = scoring.failed_only(fleet)
        return scoring.score_fleet(model, fleet, np.zeros(len(fleet.histories)), rules)
    remaining, notices = read_truth(truth, fleet, read_options and replace(read_options, sheet=None))
    return scoring.score_fleet(model, fleet, remaining, rules, notices)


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

    The options other than the number of `folds` are those of `score`.
    """
    return scoring.cross_validate(_model(model), folds, Rules(cycles, cap, level, alpha))


def paths(
    model: Model | FilePath,
    histories: Source,
    *,
    best: int = 3,
    only: str | None = None,
    read_options: ReadOptions | None = None,
) -> Paths:
    """The `best` likeliest sequences of states of each unit, or of `only` one, under a hidden Markov model."""
    model = _model(model)
    fleet = read_like(histories, model.layout, read_options, failed_by_default=False)
    return diagnostics.find_paths(model, fleet, best, only)


def sensitivity(
    model: Model | FilePath,
    histories: Source | None = None,
    *,
    change: float = 0.1,
    read_options: ReadOptions | None = None,
) -> Sensitivity:
    """Move each threshold of a hidden-state model's first guess up and down by the share `change`, and fit again.

    Forecasts are compared on the running units of `histories`, or else on the training units.
    """
    model = _model(model)
    fleet = None if histories is None else read_like(histories, model.layout, read_options, failed_by_default=False)
    return diagnostics.threshold_sensitivity(model, fleet, change)


def export_study(
    model: Model | FilePath, path: FilePath, *, replace_cost: float, failure_cost: float, lead_time: float = 0.0
) -> None:
    """Write a hidden-state model as a study, in which `optimize` chooses the alarm level.

    Args:
        model: An hsmm or hmm model, or the path of a saved one.
        path: The study file to write.
        replace_cost: The cost of replacing a unit after an alarm.
        failure_cost: The whole cost of a failure, its replacement included.
        lead_time: The time from an alarm to the replacement, in the time unit of the histories.
    """
    refuse_overwrite(path, [model])
    write_atomically(path, study_text(_model(model), replace_cost, failure_cost, lead_time))


def _model(model: Model | FilePath) -> Model:
    if not isinstance(model, Model | str) and not hasattr(model, "__fspath__"):
        raise InputError(
            f"A {type(model).__name__} is not a model", "Give what `fit` returned, or a saved model's path"
        )
    return model if isinstance(model, Model) else load(model)


def _names(names: Sequence[str] | None) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else [str(name) for name in names]


def _censored(fleet: Fleet, running: Sequence[str]) -> Fleet:
    names, known = set(_names(running) or ()), [history.name for history in fleet.histories]
    for name in sorted(names.difference(known)):
        raise InputError(f"--running names '{name}', which is not a unit", suggest(name, known), fleet.name)
    return replace(fleet, histories=tuple(replace(h, failed=False) if h.name in names else h for h in fleet.histories))
