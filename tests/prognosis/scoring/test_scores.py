import numpy as np
import pytest
from scipy import stats

from maintlab import rul
from maintlab.prognosis.models.backtest import phm_score, prognostic_horizon
from maintlab.prognosis.models.forecast import Calibration, Forecast, calibrate

FORECAST = Forecast(np.array([0.04, 0.16, 0.5, 0.3]), 10.0)


def test_summaries_of_a_forecast():
    assert (FORECAST.mean(), FORECAST.mean(cap=25)) == pytest.approx((30.6, 23.6))
    assert FORECAST.interval(0.9) == (20, 40) and FORECAST.quantile(0.5) == 30
    assert FORECAST.survival(np.array([0, 9, 10, 35, 99])) == pytest.approx([1, 1, 0.96, 0.3, 0])
    assert [FORECAST.safe_for(risk) for risk in (0.01, 0.05, 0.25)] == [0, 10, 20]


@pytest.mark.parametrize("truth", [0, 17, 30, 55])
def test_crps_is_its_integral(truth):
    times = np.arange(0.005, 60, 0.01)
    squares = (1 - FORECAST.survival(times) - (times >= truth)) ** 2
    assert FORECAST.crps(truth) == pytest.approx(0.01 * squares.sum())
    assert FORECAST.crps(truth, cap=25) == pytest.approx(0.01 * squares[times < 25].sum())


def test_phm_score_and_horizon():
    assert phm_score(np.array([10.0, -13.0, 0.0])) == pytest.approx(2 * (np.e - 1))
    truth = np.array([80.0, 60, 40, 20])
    assert prognostic_horizon(np.array([81.0, 90, 45, 20]), truth, 10) == 40
    assert prognostic_horizon(np.array([80.0, 60, 40, 35]), truth, 10) == 0


def test_calibration_repairs_a_forecast_that_is_early_and_too_sure():
    pmf = np.diff(stats.norm.cdf(np.arange(301) + 0.5, 100, 10))
    chance = np.random.default_rng(0)
    scores = [Forecast(pmf, 1).normal_score(life, chance.random()) for life in chance.normal(105, 20, 5000)]
    mended = calibrate(np.array(scores), 5000).apply(pmf, 1.0)
    assert mended.interval(0.9) == pytest.approx(stats.norm.interval(0.9, 105, 20), abs=2)
    assert Calibration().apply(pmf, 1.0).pmf[:150] == pytest.approx(pmf[:150], abs=1e-12)


def test_score_is_made_of_the_predictions(models, running):
    model, truth = models["similarity"], np.array([10, 20, 30, 40, 50, 60])
    found, score = rul.predict(model, running, cap=25).units, rul.score(model, running, truth=truth, cap=25)
    assert score.rmse == pytest.approx(np.sqrt(((found["mean"] - truth.clip(max=25)) ** 2).mean()))
    assert score.coverage == ((found["low"] <= truth) & (truth <= found["high"])).mean()
    assert score.width == (found["high"] - found["low"]).mean()
    assert (score.to_dict()["cap"], score.to_dict()["cycles"]) == (25, "last")
    by_name = rul.score(model, running, truth={unit: 10 * unit for unit in range(6, 0, -1)}, cap=25)
    assert by_name.to_dict() == score.to_dict()


def test_every_reading_and_alpha_lambda(models, failed):
    few = failed[failed["unit"] <= 4]
    score = rul.score(models["similarity"], few, to_failure=True, cycles="all")
    rows = score.forecasts
    assert len(rows) == len(few) - 4 and "flatters" in score.notices[-1]
    half = rows[rows["age"] <= (rows["age"] + rows["truth"]) / 2].groupby("unit").last()
    expected = ((half["mean"] - half["truth"]).abs() <= 0.2 * half["truth"]).mean()
    assert score.alpha_lambda.set_index("lambda")["accuracy"][0.5] == expected


def test_cross_validation_scores_every_unit(models):
    score = rul.cross_validate(models["similarity"], folds=2)
    assert score.forecasts.groupby("unit").size().tolist() == [19] * 14
    assert score.coverage > 0.75 and score.rmse < 14


def test_turbofan_targets(shared_data):
    files = {part: shared_data / "turbofan" / f"{part}_FD001.txt.gz" for part in ("train", "test", "RUL")}
    score = rul.score(rul.fit(files["train"], resamples=0), files["test"], truth=files["RUL"], cap=125)
    assert score.rmse <= 11.5 and score.phm_score <= 220
    assert 0.86 <= score.coverage <= 0.96 and score.width <= 70
