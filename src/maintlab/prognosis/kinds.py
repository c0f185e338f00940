"""The one place that tells a model of sensors from a model of wear: which to fit, and how to use either."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.prognosis.data.columns import natural_key
from maintlab.prognosis.data.histories import History, SensorData, counted, listing
from maintlab.prognosis.model import Model, UnitForecast
from maintlab.prognosis.models.forecast import LifeForecast
from maintlab.prognosis.models.options import FitOptions, PredictOptions
from maintlab.prognosis.sensors import export as sensor_export
from maintlab.prognosis.sensors import forecasting as sensor_forecasting
from maintlab.prognosis.sensors import training as sensor_training
from maintlab.prognosis.sensors.model import SensorModel
from maintlab.prognosis.storage import FORMAT
from maintlab.prognosis.study_text import Costs
from maintlab.prognosis.wear import export as wear_export
from maintlab.prognosis.wear import forecasting as wear_forecasting
from maintlab.prognosis.wear import training as wear_training
from maintlab.prognosis.wear.gauge import limit_of_failures
from maintlab.prognosis.wear.model import WearModel, WearOptions
from maintlab.prognosis.wear.screening import split_lives


def train(fleet: SensorData, options: FitOptions | WearOptions) -> Model:
    """By default, one measurement that ends at a common level is wear to a limit, if some units still run."""
    if isinstance(options, WearOptions):
        return wear_training.train(fleet, options)
    if options.model == "similarity" and (limit := limit_of_failures(fleet)):
        return wear_training.train(fleet, WearOptions("wear", limit, options.seed))
    return sensor_training.train(fleet, options)


def retrain(model: Model, fleet: SensorData, resample: bool = True) -> Model:
    """The same kind of model, from other units."""
    if not isinstance(model, WearModel):
        options = of_sensors(model).options
        return sensor_training.train(fleet, options if resample else replace(options, resamples=0))
    limit = model.options.limit
    found = None if limit.spread is None else limit_of_failures(fleet)
    return wear_training.train(fleet, replace(model.options, limit=found or limit))


def of_sensors(model: Model) -> SensorModel:
    if not isinstance(model, SensorModel):
        raise InputError("This needs a model with hidden states, and this one is of wear", "Fit one without a limit")
    return model


def separate_lives(model: Model, histories: Sequence[History]) -> tuple[tuple[History, ...], list[str]]:
    """Every life as a unit of its own, and the names of the units that had several."""
    if isinstance(model, WearModel):
        return split_lives(model.screen, histories)
    return sensor_training.split_lives(of_sensors(model), histories)


def add_units(model: Model, fleet: SensorData) -> Model:
    """The model that a fit to all the units at once would give."""
    units = {history.name: history for history in model.histories}
    known, longer = list[str](), list[str]()
    lives, repaired = separate_lives(model, fleet.histories)
    for new in lives:
        old = units.get(new.name)
        if old is not None and not _continues(old, new):
            cause = f"The model already has a unit '{new.name}', with another history"
            raise InputError(cause, "Give the new life its own name, or give the unit's whole history", fleet.name)
        if old is not None:
            (known if (len(old.ages), old.failed) == (len(new.ages), new.failed) else longer).append(new.name)
        units[new.name] = new
    notices = [*fleet.notices, f"Added {counted(len(units) - len(model.histories), 'unit')}."]
    kinds = {"Replaced by their longer histories": longer, "Already in the model": known, "Split at repairs": repaired}
    notices += [f"{kind}: {listing(names)}." for kind, names in kinds.items() if names]
    histories = tuple(units[name] for name in sorted(units, key=natural_key))
    return retrain(model, SensorData(fleet.name, model.layout, histories, tuple(notices)))


def _continues(old: History, new: History) -> bool:
    count = len(old.ages)
    same = np.array_equal(old.ages, new.ages[:count]) and np.allclose(old.sensors, new.sensors[:count], equal_nan=True)
    return same and (not old.failed or (len(new.ages) == count and new.failed))


def load_model(path: FilePath) -> Model:
    """Numbers can each be in range and still make no sense together, so a loaded model must also forecast."""
    content = FORMAT.read(path).get("model")
    is_wear = isinstance(content, dict) and "blend" in content
    model: Model = FORMAT.typed(WearModel, content, path) if is_wear else FORMAT.typed(SensorModel, content, path)
    try:
        with np.errstate(all="ignore"):
            if isinstance(model, SensorModel):
                model = sensor_training.checked(model)
            first = SensorData("", model.layout, (model.histories[0].first(3),))
            usable = np.isfinite(forecast_units(model, first, PredictOptions())[0][0].forecast.mean())
    except (ValueError, LookupError, ArithmeticError):
        usable = np.False_
    if not usable:
        raise InputError("The model is not valid: it cannot make a forecast", "Fit the model again", path)
    return model


def forecast_units(model: Model, fleet: SensorData, options: PredictOptions) -> tuple[list[UnitForecast], list[str]]:
    """Each unit's forecast from its last reading, and notices of what was set aside."""
    if isinstance(model, WearModel):
        return wear_forecasting.forecast_units(model, fleet, options)
    return sensor_forecasting.forecast_units(of_sensors(model), fleet, options)


def forecasts_along(
    model: Model, fleet: SensorData, origins: Sequence[np.ndarray], options: PredictOptions
) -> tuple[list[list[LifeForecast]], list[str]]:
    """Each unit's forecast after each of its numbers of readings."""
    if isinstance(model, WearModel):
        return wear_forecasting.forecasts_along(model, fleet.histories, origins, options)
    return sensor_forecasting.forecasts_along(of_sensors(model), fleet, origins, options)


def by_age(model: Model, age: float) -> LifeForecast:
    """The baseline: what the training units say of a unit of which only the age is known."""
    if isinstance(model, WearModel):
        return wear_forecasting.by_age(model, age)
    return of_sensors(model).age_alone.forecast(age)


def usual_span(model: Model) -> float:
    """The span over which units are ranked, unless the user gives one."""
    if isinstance(model, WearModel):
        return wear_forecasting.usual_span(model)
    return sensor_forecasting.usual_span(of_sensors(model))


def study_text(model: Model, costs: Costs) -> str:
    if isinstance(model, WearModel):
        return wear_export.study_text(model, costs)
    return sensor_export.study_text(of_sensors(model), costs)
