import math

import numpy as np
import pytest

from maintlab.drift import Detector, detect_changes
from maintlab.drift.jumps import first_jump
from maintlab.drift.settings import CHARTS, WINDOWS, check_settings

SHIFTS = [method for method in (*CHARTS, *WINDOWS) if method != "ansari-bradley"]
LAWS = {
    "Cauchy": lambda generator, size: generator.standard_cauchy(size),
    "very skewed": lambda generator, size: generator.lognormal(0, 4, size),
    "0 or 1": lambda generator, size: generator.random(size) < 0.15,
    "gross outliers": lambda generator, size: generator.normal(size=size) + 1e4 * (generator.random(size) < 0.1),
}


@pytest.mark.parametrize("method", [*CHARTS, "offline"])
def test_a_clean_step_is_found_where_it_begins(method):
    [alarm] = detect_changes([70.0] * 20 + [140.0] * 15, method=method).alarms
    assert (alarm.change_row, alarm.before, alarm.after, alarm.direction) == (21, 70, 140, "up")


@pytest.mark.parametrize("before", [5, 19, 20, 130, 4500])
@pytest.mark.parametrize("method", SHIFTS)
def test_a_huge_step_is_found_within_five_values_however_early(method, before):
    values = np.random.default_rng(before).normal(size=before + 5) - 50 * (np.arange(before + 5) >= before)
    alarm = Detector(method, run_length=1000).update(values)[-1]
    assert (alarm.change_row, alarm.direction) == (before + 1, "down")


def test_a_chart_of_single_values_needs_only_one_and_the_others_pass_over_it():
    values = np.append(np.random.default_rng(0).normal(5, 0.2, 100), [50, 5, 5.1, 4.9])
    [alarm] = Detector("shewhart", shift=3).update(values)
    assert (alarm.row, alarm.change_row, alarm.jump) == (101, 101, True)
    assert not Detector().update(values)


def test_an_earlier_spike_does_not_hide_a_step_and_a_direction_is_kept():
    values = np.random.default_rng(1).normal(size=40) + 100 * (np.arange(40) >= 30)
    values[8] = 500
    assert [(alarm.row, alarm.change_row) for alarm in Detector().update(values)] == [(35, 31)]
    assert not Detector(direction="down").update(values)


def test_steps_give_the_same_alarms_one_value_at_a_time():
    values = np.repeat([0.0, 40, 10, 90], 30) + np.random.default_rng(2).normal(size=120)
    detector, alarms = Detector(), []
    for value in values:
        alarms += detector.update(value)
        detector = Detector.from_json(detector.to_json())
    assert alarms == Detector().update(values)
    assert [alarm.change_row for alarm in alarms] == [31, 61, 91]


@pytest.mark.parametrize("law", LAWS)
def test_few_runs_without_a_change_hold_a_jump(law):
    bound = 3 / math.comb(22, 2) + 2.5 / math.comb(9, 4) + 21 * 2.5 / math.comb(24, 4)
    assert bound < 0.04
    settings = check_settings(None, 5000, "learn", "both", None, None)
    runs = LAWS[law](np.random.default_rng(3), (2000, 200)).astype(float)
    assert np.mean([first_jump(settings, run, 0, 4000)[1] > 0 for run in runs]) < bound / 2
