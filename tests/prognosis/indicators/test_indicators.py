import numpy as np
import pytest

from maintlab.prognosis.data.modes import find_modes
from maintlab.prognosis.sensors.model import trajectories_under

CHANCE = np.random.default_rng(0)
NOISE = CHANCE.normal(size=(3000, 4))


def test_modes_are_the_combinations_of_settings_that_move_sensors():
    regime = CHANCE.integers(3, size=3000)
    switches = np.array([[0, 60], [20, 60], [20, 100]])[regime] + 0.01 * CHANCE.normal(size=(3000, 2))
    idle = CHANCE.integers(5, size=3000)
    modes = find_modes(np.c_[switches, idle], NOISE + 9 * regime[:, None])
    assert len(modes) == 3 and modes.continuous == ()
    assert (modes.assign(np.c_[switches, idle]) == regime).all()
    assert modes.assign(np.array([[0, 100, 1], [10, 60, 1], [20, np.nan, 1], [0, np.nan, np.nan]])).tolist() == [
        -1,
        -1,
        -1,
        0,
    ]


def test_a_smooth_setting_is_continuous_even_when_a_discrete_one_dwarfs_it():
    switch, load = CHANCE.integers(2, size=3000), CHANCE.uniform(0, 1, 3000)
    modes = find_modes(np.c_[switch, load], NOISE + (1000 * switch + 5 * load**2)[:, None])
    assert len(modes) == 2 and modes.continuous == (1,)
    assert modes.assign(np.array([[1, 0.5], [1, 3.0]])).tolist() == [1, -1]


def test_a_missing_sensor_is_integrated_out(models):
    index = models["similarity"].indicators.index
    scaled = np.array([0.5, np.nan, -1.0, 2.0, np.nan])
    seen = index.project(np.array([1]), np.ones((1, 1)), (index.baseline[1, 0] + index.scale[1] * scaled)[None])
    kept = [0, 2, 3]
    gain = index.loadings[1][kept].T @ np.linalg.inv(index.correlation[1][np.ix_(kept, kept)])
    assert seen.precision[0] == pytest.approx(gain @ index.loadings[1][kept])
    assert seen.information[0] == pytest.approx(gain @ scaled[kept])


def test_indicators_fall_towards_failure(model):
    trajectories = trajectories_under(model, model.histories)
    new, worn = (np.mean([trajectory.level[rows] for trajectory in trajectories]) for rows in (slice(5), -1))
    if model.options.model == "hmm":
        assert new > 4 * worn
    else:
        assert (new, worn) == pytest.approx((1, 0), abs=0.06)
