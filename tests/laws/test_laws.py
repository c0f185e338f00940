import numpy as np
import pytest
from scipy import stats

from maintlab.laws import Law

TIMES = np.array([0.3, 1.0, 2.5, 7.0, 19.0])
PEERS = {
    Law("weibull", (6.0, 1.7)): stats.weibull_min(1.7, scale=6),
    Law("exponential", (4.0,)): stats.expon(scale=4),
    Law("lognormal", (5.0, 0.6)): stats.lognorm(0.6, scale=5),
    Law("gamma", (2.5, 3.0)): stats.gamma(2.5, scale=3),
    Law("normal", (5.0, 4.0)): stats.truncnorm(-5 / 4, np.inf, loc=5, scale=4),
}
OTHERS = [Law("bertholon", (30.0, 2.0, 8.0, 2.2)), Law("gamma_process", (0.7, 1.3, 4.0)), Law("geometric", (0.2,))]


@pytest.mark.parametrize("law", PEERS, ids=lambda law: law.family)
def test_agrees_with_scipy(law):
    assert law.survival(TIMES) == pytest.approx(PEERS[law].sf(TIMES), rel=1e-10)
    assert law.log_density(TIMES) == pytest.approx(PEERS[law].logpdf(TIMES), rel=1e-10)
    assert law.quantile([0.01, 0.5, 0.99]) == pytest.approx(PEERS[law].ppf([0.01, 0.5, 0.99]), rel=1e-9)
    assert law.survival(0) == 1


def test_composites_and_special_laws():
    weibull, exponential, *_ = PEERS
    both = 0.3 * PEERS[weibull].sf(TIMES) + 0.7 * PEERS[exponential].sf(TIMES)
    assert Law("mixture", (0.3, 0.7), (weibull, exponential)).survival(TIMES) == pytest.approx(both)
    assert Law("table", (0.1, 0.8, 0.1)).step_probabilities(4) == pytest.approx([0.1, 0.8, 0.1, 0])
    assert Law("fixed", (0.1 * 30,)).step_probabilities(4) == pytest.approx([0, 0, 1, 0])
    bertholon, process, geometric = OTHERS
    assert bertholon.survival(TIMES) == pytest.approx(np.exp(-TIMES / 30) * stats.weibull_min.sf(TIMES, 2.2, 2, 8))
    assert process.survival(TIMES) == pytest.approx(stats.gamma.cdf(4, 0.7 * TIMES, scale=1 / 1.3))
    assert geometric.step_probabilities(5) == pytest.approx(stats.geom.pmf(np.arange(1, 6), 0.2))


def test_gamma_tail_does_not_underflow():
    assert Law("gamma", (2.0, 1.0)).cumulative_hazard(5000.0) == pytest.approx(5000 - np.log(5001), rel=1e-13)


@pytest.mark.parametrize(
    "law",
    [*PEERS, *OTHERS, Law("table", (0.2, 0.3, 0.1, 0.4)), Law("mixture", (0.4, 0.6), tuple(PEERS)[:2])],
    ids=lambda law: law.family,
)
def test_gradient_agrees_with_differences(law):
    times = TIMES[:3] if law.family == "table" else TIMES
    for index, step in enumerate(1e-6 * np.eye(len(law.values))):
        up, down = (Law(law.family, tuple(law.values + sign * step), law.parts) for sign in (1, -1))
        slope = (up.cumulative_hazard(times) - down.cumulative_hazard(times)) / 2e-6
        assert law.gradient(times)[index] == pytest.approx(slope, rel=1e-6, abs=1e-8)
