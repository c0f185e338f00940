import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from benchmarks.rul_fleets import Design, cut_short, simulate
from maintlab import rul
from maintlab.prognosis.data.columns import Columns
from maintlab.prognosis.data.reading import read_training
from maintlab.prognosis.data.screening import fit_screen
from maintlab.prognosis.indicators.trajectories import fit_indicators
from maintlab.prognosis.models.forecast import kaplan_meier_masses
from maintlab.prognosis.models.similarity.curves import basis_table, table_rows
from maintlab.prognosis.models.similarity.posterior import ReferenceUnits, Tuning


def trajectories_of(table):
    histories = read_training(table, Columns(), None).histories
    screen = fit_screen(histories)
    units = list(map(screen.apply, histories))
    return fit_indicators(units, len(screen.modes), "health").trajectories(units)


def test_posterior_against_a_plain_normal_density_on_every_reading():
    table = simulate(Design(failure_modes=2, life=40, sensors=5), 13)
    # Readings far enough apart for the model not to pool them, so that both sides see the same data.
    trajectories = trajectories_of(
        table[(table["unit"] > 1) | table["cycle"].isin([1, 5, 9, 12, 15, 18, 20, 22, 23, 24, 25])]
    )
    model, trajectory = ReferenceUnits(trajectories[1:], 1.0).model(Tuning(families=2)), trajectories[0].first(11)
    noise = np.linalg.inv(trajectory.precision[0])
    lefts, logs = np.arange(1.0, 61), []
    for left in lefts:
        life, terms = 25 + left, []
        basis = basis_table(7)[table_rows(life - trajectory.ages, life, 100 * model.typical_life)]
        for family in model.families:
            curves = np.einsum("np,kpm->nkm", basis, family.shapes).reshape(trajectory.wear.size, -1)
            least, mean, greatest = family.log_lives
            shapes, trend = curves[:, :-2], curves[:, -2:] @ [1, np.clip(np.log(life), least, greatest) - mean]
            v = 1 + 1 / len(family.members) + family.leverage * (np.log(life) - mean) ** 2
            law = stats.multivariate_normal(trend, v * shapes @ shapes.T + np.kron(np.eye(11), noise))
            prior = family.lifetimes.log_density(np.array([life])) + np.log(family.share / len(family.members))
            terms.extend(law.logpdf(trajectory.wear.ravel() - family.scores @ shapes.T) + prior)
        logs.append(logsumexp(terms))
    assert len(model.families) == 2 and trajectory.wear.shape[1] == 2
    exact = np.cumsum(np.exp(logs - logsumexp(logs)))
    found = np.cumsum(model.posterior(trajectory).pmf[:60])
    assert found / found[-1] == pytest.approx(exact, abs=0.005)


def test_two_failure_modes_short_histories_and_unknown_ages():
    design = Design(failure_modes=2, operating_modes=3, life=100)
    model, fresh = rul.fit(simulate(design, 40, seed=3), resamples=0), simulate(design, 150, seed=4)
    running, truth = cut_short(fresh)
    lives = np.array([history.ages[-1] for history in model.histories])
    by_age = np.array(
        [np.mean(lives[lives > age] - age) if age < lives.max() else 1 for age in running.groupby("unit").size()]
    )
    recent = running.groupby("unit").tail(8)
    for table in (running, recent):
        found = rul.predict(model, table).units
        assert 0.83 <= ((found["low"] <= truth) & (truth <= found["high"])).mean() <= 0.97
        assert np.abs(found["mean"] - truth).mean() < 0.6 * np.abs(by_age - truth).mean()
        assert found["unusual"].mean() <= 0.05
    worn = recent[recent["unit"].isin(np.flatnonzero(truth < 12) + 1)]
    renumbered = worn.assign(cycle=worn.groupby("unit").cumcount() + 1)
    assert rul.predict(model, renumbered).units["warning"].str.contains("looks older").all()
    assert rul.predict(model, renumbered, age_unknown=True).units["median"].max() < 25


def test_kaplan_meier_masses_agree_with_scipy():
    chance = np.random.default_rng(0)
    ages, failed = chance.integers(1, 30, 60).astype(float), chance.random(60) < 0.6
    expected = stats.ecdf(stats.CensoredData(ages[failed], right=ages[~failed])).cdf
    masses = kaplan_meier_masses(ages, failed)
    assert [masses[ages <= age].sum() for age in expected.quantiles] == pytest.approx(expected.probabilities)


def test_censored_units_keep_lives_from_looking_short():
    table = simulate(Design(life=60, sensors=3), 80)
    lives = table.groupby("unit")["cycle"].transform("max")
    trajectories = trajectories_of(table.assign(failed=lives <= 58)[table["cycle"] <= 58])

    def life(training):
        pmf = ReferenceUnits(training, 1.0).model(Tuning()).posterior(trajectories[0].first(1)).pmf
        return 1 + pmf @ np.arange(1, len(pmf) + 1)

    truth = table.groupby("unit").size().mean()
    assert life(trajectories) == pytest.approx(truth, rel=0.08)
    assert life([trajectory for trajectory in trajectories if trajectory.failed]) < 0.9 * truth
