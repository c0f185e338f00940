import numpy as np
import pandas as pd
import pytest
from scipy import stats

from maintlab import rul
from maintlab.prognosis.data.stuck import stuck_lengths, stuck_values
from maintlab.prognosis.models.age import AgeAlone
from maintlab.prognosis.models.backtest import Backtest, backtest_row
from maintlab.prognosis.models.forecast import Forecast, calibrate


def test_age_alone_recovers_a_law_from_censored_lives():
    law = stats.weibull_min(3, scale=100)
    lives = law.rvs(2000, random_state=0)
    forecast = AgeAlone(np.minimum(lives, 90), lives < 90, 1.0).forecast(60)
    ahead = np.array([10.0, 25, 50, 80])
    assert forecast.survival(ahead) == pytest.approx(law.sf(60 + ahead) / law.sf(60), abs=0.03)


def test_units_that_still_run_show_that_forecasts_are_early():
    chance = np.random.default_rng(0)
    early = Forecast(np.diff(stats.norm.cdf(np.arange(301) + 0.5, 100, 10)), 1.0)
    lives, ends = chance.normal(115, 10, 3000).round(), chance.integers(90, 140, 3000)
    failed, seen = lives <= ends, np.minimum(lives, ends)
    cases = list(zip(seen, np.where(failed, chance.random(3000), 1.0), strict=True))
    held_out = Backtest.of([backtest_row(early, 0, 0, *case) for case in cases], failed)
    assert held_out.coverage(0.9) == pytest.approx(np.mean(np.abs(lives - 100) < 16.5), abs=0.03)
    assert np.mean(np.abs(lives[failed] - 100) < 16.5) > held_out.coverage(0.9) + 0.1
    mended = calibrate(np.array([early.normal_score(*case) for case in cases]), 3000, failed).apply(early.pmf, 1.0)
    assert mended.interval(0.9) == pytest.approx(stats.norm.interval(0.9, 115, 10), abs=2)


def test_sensors_that_say_nothing_of_life_give_way_to_age():
    chance = np.random.default_rng(0)
    units = [
        pd.DataFrame(
            {
                "unit": unit,
                "time": np.arange(1, life),
                "a": chance.normal(size=life - 1).cumsum(),
                "b": chance.normal(size=life - 1).cumsum(),
            }
        )
        for unit, life in enumerate(chance.integers(10, 40, 7))
    ]
    model = rul.fit(pd.concat(units), resamples=0)
    held_out = model.to_dict()["held_out"]
    assert held_out["rmse"] <= 1.1 * held_out["age_alone"]["rmse"] and "on age alone" in model.summary()


def test_a_coarse_sensor_is_not_stuck():
    chance = np.random.default_rng(0)
    units = [np.c_[chance.normal(size=200).round(2), chance.normal(0, 0.3, 200).round()] for _ in range(30)]
    units[0][150:160] = units[0][150]
    stuck = np.array([stuck_values(unit, stuck_lengths(units)) for unit in units])
    assert np.argwhere(stuck).tolist() == [[0, row, 0] for row in range(151, 160)]
