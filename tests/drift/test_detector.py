import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from maintlab.core.errors import InputError
from maintlab.drift import Detector, detect_changes
from maintlab.drift.settings import CHARTS, WINDOWS

STREAMING = (*CHARTS, *WINDOWS)
LAWS = {
    "skewed": lambda generator, size: generator.lognormal(0, 2, size),
    "tied": lambda generator, size: generator.poisson(0.5, size),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("method", [*STREAMING, "offline"])
def test_false_alarms_come_at_the_rate_asked_for(method, law):
    values = LAWS[law](np.random.default_rng(5), 100_000)
    assert len(detect_changes(values, method=method, run_length=250).alarms) == pytest.approx(400, rel=0.25)


@pytest.mark.parametrize(("reference", "direction"), [("normal", "both"), ("uniform", "down")])
@pytest.mark.parametrize("method", CHARTS)
def test_false_alarms_against_a_known_reference(method, reference, direction):
    values = np.random.default_rng(6).random(100_000)
    values = stats.norm.ppf(values) if reference == "normal" else values
    alarms = Detector(method, run_length=250, reference=reference, direction=direction).update(values)
    assert len(alarms) == pytest.approx(400, rel=0.25)
    assert {alarm.direction for alarm in alarms} == ({"up", "down"} if direction == "both" else {"down"})


def test_the_default_is_twice_as_quick_as_the_window():
    def mean_delay(**settings):
        delays = []
        for seed in range(150):
            generator = np.random.default_rng(seed)
            detector = Detector(run_length=1000, **settings)
            detector.update(generator.weibull(4, 500))
            while not (alarms := detector.update(0.9 * generator.weibull(4, 500))):
                pass
            delays.append(alarms[0].row - 500)
        return np.mean(delays)

    assert mean_delay() <= mean_delay(method="kolmogorov-smirnov", window=(100, 25, 25)) / 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", [name for name in STREAMING if name != "ansari-bradley"])
def test_an_alarm_gives_the_start_direction_and_size(method, sign):
    values = 50 + np.random.default_rng(7).normal(size=170) + sign * 10 * (np.arange(170) >= 110)
    alarm = Detector(method, run_length=1000).update(values)[0]
    assert alarm.change_row == 111 <= alarm.row <= 150
    assert alarm.direction == ("up" if sign > 0 else "down")
    assert alarm.before == pytest.approx(values[:110].mean())
    assert alarm.size == pytest.approx(values[110 : alarm.row].mean() - alarm.before)


def test_ansari_bradley_finds_a_wider_spread():
    values = np.random.default_rng(8).normal(size=200) * np.where(np.arange(200) < 100, 1, 6)
    alarm = Detector("ansari-bradley", run_length=1000).update(values)[0]
    assert alarm.direction == "wider" and abs(alarm.change_row - 101) <= 5 and alarm.after > 3 * alarm.before


def test_a_known_reference_needs_no_learning_and_is_kept():
    alarms = Detector(reference="normal", shift=1, run_length=465).update([0, 0, 0, *[2.0] * 8])
    # Each value adds 2 - 1/2 toward a threshold of 5.
    assert [(alarm.row, alarm.change_row, alarm.size) for alarm in alarms] == [(7, 4, 2), (11, 8, 2)]


@pytest.mark.parametrize("method", [*STREAMING, "offline"])
def test_a_constant_series_raises_nothing(method):
    changes = detect_changes(np.full(5000, 7), method=method, run_length=250)
    assert not changes.alarms and changes.notices == ("Every value is the same.",)


@pytest.mark.parametrize("settings", [*({"method": name} for name in STREAMING), {"reference": "normal", "shift": 1}])
def test_batches_and_saved_state_give_the_alarms_of_one_pass(settings):
    generator = np.random.default_rng(9)
    values = np.round(generator.normal(size=20_000) + np.repeat(generator.normal(size=20) / 2, 1000))
    expected, statistic = Detector(run_length=250, seed=3, **settings).trace(values)
    detector, alarms, pieces = Detector(run_length=250, seed=3, **settings), [], []
    for batch in np.split(values, np.sort([*generator.integers(20_000, size=30), *range(95, 130), 100])):
        found, piece = detector.trace(batch)
        alarms, pieces = alarms + found, [*pieces, piece]
        detector = Detector.from_json(detector.to_json())
    assert alarms == expected and len(alarms) > 20 and detector.count == 20_000
    np.testing.assert_array_equal(np.concatenate(pieces), statistic)


def test_state_does_not_grow():
    detector = Detector(run_length=10**6)
    sizes = []
    for seed in (1, 2):
        assert not detector.update(np.random.default_rng(seed).random(25_000))
        sizes.append([len(part) for part in detector.to_dict().values() if isinstance(part, list)])
    assert sizes[0] == sizes[1]


def test_a_format_1_state_carries_on():
    values = [(37 * i) % 11 + 6 * (i >= 60) for i in range(100)]
    saved = Detector.from_json((Path(__file__).parents[1] / "samples" / "detector-1.json").read_text())
    assert saved.count == 50
    [alarm] = saved.update(values[50:])
    [afresh] = Detector(run_length=500).update(values)
    assert (alarm.row, alarm.change_row, alarm.size) == (afresh.row, afresh.change_row, afresh.size)
    assert alarm.statistic == pytest.approx(afresh.statistic)


@pytest.mark.parametrize(
    "damage",
    [
        {"format": 2},
        {"age": 500},
        {"count": "50"},
        {"memory": []},
        {"history": [None] * 30},
        {"reference": list(range(30, 0, -1))},
        {"settings": {"method": "cusum"}},
        {"settings": None},
        {"threshold": "nan"},
    ],
)
def test_damaged_state_is_refused(damage):
    detector = Detector()
    detector.update(np.random.default_rng(0).random(30))
    with pytest.raises(InputError, match=r"damaged|Upgrade"):
        Detector.from_json(json.dumps(detector.to_dict() | damage))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "cusm"}, "Did you mean 'cusum'"),
        ({"method": "offline"}, "finished series"),
        *(({"run_length": value}, "run_length=") for value in (0, -5, 1e12, float("nan"), "many")),
        ({"shift": -1}, "shift="),
        ({"shift": 5, "run_length": 50}, "too large"),
        ({"method": "glr", "shift": 1}, "does not use `shift="),
        ({"method": "ks", "direction": "up"}, "does not use `direction="),
        *(({"window": value}, "window=") for value in ((100, 25), (100, 0, 25), (100, 25, 51), (99.5, 5, 5), 100)),
        ({"window": (100, 25, 25), "run_length": 100}, "at least 200"),
        ({"window": (2000, 1, 5)}, "too long"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        Detector(**settings)


@pytest.mark.parametrize("values", [[0.5, np.nan], [np.inf], [0.5, 1.5], ["a"], [[0, 1], [1, 0]], None])
def test_bad_values_leave_the_detector_as_it_was(values):
    detector = Detector(reference="uniform")
    detector.update(0.5)
    state = detector.to_dict()
    with pytest.raises(InputError):
        detector.update(values)
    assert detector.to_dict() == state
