"""Each statistic and threshold against SciPy, a naive second implementation, or a published table."""

import numpy as np
import pytest
from scipy import stats

from maintlab.drift import Detector, charts
from maintlab.drift.calibration import cusum_run_length, extrapolated
from maintlab.drift.detector import tie_breakers


def smirnov(x, y):
    return stats.ks_2samp(x, y, method="asymp").statistic * np.sqrt(len(x) * len(y) / (len(x) + len(y)))


def whitney(x, y):
    return stats.norm.isf(stats.mannwhitneyu(x, y, use_continuity=False, method="asymptotic").pvalue / 2)


def bradley(x, y):
    k, m, n = len(x), len(y), len(x) + len(y)
    # Ansari and Bradley's moments for an even n.
    return abs(stats.ansari(x, y).statistic - k * (n + 2) / 4) / np.sqrt(k * m * (n + 2) * (n - 2) / (48 * (n - 1)))


def mises(x, y):
    k, m, n = len(x), len(y), len(x) + len(y)
    variance = (n + 1) / (45 * n**2) * (4 * k * m * n - 3 * (k**2 + m**2) - 2 * k * m) / (4 * k * m)
    return (stats.cramervonmises_2samp(x, y, method="asymptotic").statistic - (n + 1) / (6 * n)) / np.sqrt(variance)


@pytest.mark.parametrize(("method", "expected"), [("ks", smirnov), ("mw", whitney), ("ab", bradley), ("cvm", mises)])
def test_windows_agree_with_scipy(method, expected):
    values = np.random.default_rng(1).normal(size=75)
    alarms, statistic = Detector(method, window=(60, 7, 25), run_length=1000).trace(values)
    assert not alarms and (np.flatnonzero(~np.isnan(statistic)) + 1).tolist() == [60, 67, 74]
    for end in (60, 67, 74):
        window = values[end - 60 : end]
        assert statistic[end - 1] == pytest.approx(
            max(expected(window[:k], window[k:]) for k in range(25, 36)), abs=1e-6
        )


def sequential_scores(values):
    draws = tie_breakers(0, 0, len(values))
    shares = [(sum(values[:t] < x) + draws[t] * (sum(values[:t] == x) + 1)) / (t + 1) for t, x in enumerate(values)]
    return stats.norm.ppf(shares)


def test_charts_agree_with_their_definitions():
    values = np.random.default_rng(2).poisson(3, 200)
    z = sequential_scores(values)[20:]

    def statistic(method, **settings):
        alarms, found = Detector(method, run_length=3000, **settings).trace(values)
        assert not alarms and np.isnan(found[:20]).all()
        return found[20:]

    up, down = (np.append(0, np.cumsum(sign * z - 0.25)) for sign in (1, -1))
    up, down = (up - np.minimum.accumulate(up))[1:], (down - np.minimum.accumulate(down))[1:]
    np.testing.assert_allclose(statistic("cusum", shift=0.5), np.maximum(up, down), atol=1e-5)
    np.testing.assert_allclose(statistic("cusum", shift=0.5, direction="down"), down, atol=1e-5)
    np.testing.assert_allclose(statistic("shewhart")[8::9], np.abs(z.reshape(-1, 9).sum(axis=1)) / 3, atol=1e-6)
    w = 1 / np.arange(21, 201)
    glr = [
        max((w * z)[t - lag : t].sum() ** 2 / (w**2)[t - lag : t].sum() / 2 for lag in charts.LAGS if lag <= t)
        for t in range(3, 181)
    ]
    np.testing.assert_allclose(statistic("glr")[2:], glr, atol=1e-5)


def test_the_reference_stops_growing(monkeypatch):
    monkeypatch.setattr(charts, "REFERENCE_SIZE", 50)
    values = np.random.default_rng(3).normal(size=120)
    detector = Detector("shewhart", shift=3, run_length=10**6)
    found = detector.trace(values)[1][50:]
    shares = (np.searchsorted(np.sort(values[:50]), values[50:]) + tie_breakers(0, 50, 70)) / 51
    np.testing.assert_allclose(found, np.abs(stats.norm.ppf(shares)), atol=1e-6)
    assert detector.to_dict()["reference"] == sorted(values[:50])


def test_thresholds_agree_with_the_textbook():
    # The usual two-sided CUSUM with k = 0.5 has run lengths 168 at h = 4 and 465 at h = 5; three sigma gives 370.4.
    assert [round(cusum_run_length(0.5, h) / 2) for h in (4, 5)] == [168, 465]
    assert Detector(shift=1, run_length=465, reference="normal").threshold == pytest.approx(5, abs=0.002)
    assert Detector("shewhart", shift=3, run_length=370.4, reference="normal").threshold == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("shift", [0.05, 0.25, 1])
def test_long_run_lengths_agree_with_siegmunds_formula(shift):
    b = shift * (Detector(shift=shift, run_length=1e6, reference="normal", direction="up").threshold + 1.166)
    assert (np.exp(b) - b - 1) / (shift**2 / 2) == pytest.approx(1e6, rel=0.015)


def test_extrapolation_is_exact_for_a_gaussian_tail():
    assert extrapolated(lambda length: np.sqrt(2 * np.log(length)), 100, 5000, 2) == pytest.approx(
        np.sqrt(2 * np.log(5000))
    )
