import numpy as np
import pandas as pd
import pytest
from scipy import stats

from maintlab import repairs
from maintlab.repairable.data.reading import history_for
from maintlab.repairable.simulation.goodness import distances, p_values, replicas, shuffle_gaps


def test_distances_are_scipys():
    times = np.random.default_rng(0).gamma(1.4, size=25)
    anderson = stats.goodness_of_fit(stats.expon, times, known_params={"loc": 0, "scale": 1}, n_mc_samples=1)
    expected = 5 * stats.kstest(times, "expon").statistic, stats.cramervonmises(times, "expon").statistic
    assert distances(times) == pytest.approx((*expected, anderson.statistic))


def test_s1_and_s2_are_the_thesis_equations_5_6_to_5_9():
    rng = np.random.default_rng(1)
    matrix = np.sort(rng.uniform(size=(5, 6)), axis=1)
    shuffles = np.array([rng.permutation(matrix.ravel()).reshape(5, 6) for _ in range(4000)])
    expected = [
        np.abs(shuffles.std(axis=axis + 1, ddof=1).mean(axis=1) - matrix.std(axis=axis, ddof=1).mean()).mean()
        for axis in (1, 0)
    ]
    found = shuffle_gaps(matrix.ravel(), [np.repeat(range(5), 6), np.tile(range(6), 5)], rng)
    assert found == pytest.approx(expected, rel=0.06)


def test_p_values_are_uniform_when_the_log_is_like_the_draws():
    table = np.random.default_rng(2).normal(size=(100, 3))
    results = [p_values(table[i], np.delete(table, i, axis=0)) for i in range(100)]
    assert sorted(each[1] for each, _ in results) == pytest.approx(np.arange(1, 101) / 100)
    assert sorted(joint for _, joint in results) == pytest.approx(np.arange(1, 101) / 100)


def test_one_statistic_far_out_of_range_rejects_even_with_few_draws():
    drawn = np.random.default_rng(3).normal(size=(19, 6))
    assert p_values(np.array([0, 0, 0, 0, 0, 30.0]), drawn)[1] == 0.05


def test_simulated_logs_are_observed_as_the_real_one_was():
    rows = [
        (1, 1, "CM", 0),
        (1, 2, "PM", 1),
        (1, 4, "END", 2),
        (2, 1, "CM", 1),
        (2, 1.5, "START", 1),
        (2, 2, "CM", 1),
        (2, 3, "CM", 1),
    ]
    model = repairs.Model({"scale": 2, "shape": 2, "coef.x": 0.5}, preventive={"PM": "agan"})
    history = history_for(model, pd.DataFrame(rows, columns=["system", "time", "event", "x"]))
    logs = replicas(model, history, 300, np.random.SeedSequence(0))
    for log in logs:
        assert (log.time[log.last][0], list(log.time[log.action == 1]), log.per_unit(log.failed)[1]) == (4, [2], 2)
        assert list(log.time[~log.watched]) == [1, 1.5]
    mean = 0.25 + 0.75 * np.exp(0.5) + np.exp(1)
    assert np.mean([log.per_unit(log.failed)[0] for log in logs]) == pytest.approx(mean, abs=3 * (mean / 300) ** 0.5)


def test_the_bootstrap_p_value_of_a_pivotal_statistic_is_the_exact_one():
    """Under a constant rate, the ratio against a power law depends only on Σ log(T_n / T_i) ~ Gamma(n - 1)."""
    times = np.array([3.0, 5.5, 6.5, 8.2, 8.8, 9.4, 10.0, 10.9])
    log = pd.DataFrame({"system": 1, "time": times, "event": "CM"})
    result = repairs.test(log, baseline="exponential", repair="abao", rival_baseline="weibull", draws=199)

    def ratio(total):
        return 2 * (8 * np.log(8 / total) - 8 + total)

    observed = ratio(np.log(times[-1] / times).sum())
    exact = np.mean(ratio(stats.gamma(7).ppf((np.arange(10_000) + 0.5) / 10_000)) >= observed)
    assert result.tests.statistic["lr"] == pytest.approx(observed, abs=1e-4)
    assert result.tests.p["lr"] == pytest.approx(exact, abs=3 * (exact * (1 - exact) / 199) ** 0.5)


def test_a_wrong_model_is_rejected_and_a_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    model = repairs.Model({"scale": 100, "shape": 3, "rho.repair": 0.7}, repair="ara-inf")
    log = repairs.simulate(model, units=5, failures=10).log.round(0)
    results = []
    for workers in ("1", "3"):
        monkeypatch.setenv("MAINTLAB_WORKERS", workers)
        results.append(repairs.test(log, repair="abao", rival="agan", draws=39, seed=4))
    assert results[0].to_dict() == results[1].to_dict()
    assert list(results[0].tests.index) == ["ks", "cvm", "ad", "s1", "s2", "lr"]
    assert results[0].tests.p["lr"] == 1 / 40
