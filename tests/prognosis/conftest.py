import pytest

from benchmarks.rul_fleets import Design, cut_short, simulate
from maintlab import rul

DESIGN = Design(operating_modes=2, sensors=5, life=60, drift=6)


@pytest.fixture(scope="session")
def failed():
    return simulate(DESIGN, 14, seed=1)


@pytest.fixture(scope="session")
def running():
    return cut_short(simulate(DESIGN, 6, seed=2), used=(0.4, 0.9))[0]


@pytest.fixture(scope="session")
def models(failed):
    choices = {"similarity": {}, "hmm": {"states": (4, 5)}, "hsmm": {"states": 5}}
    return {kind: rul.fit(failed, model=kind, resamples=3, **more) for kind, more in choices.items()}


@pytest.fixture(params=["similarity", "hmm", "hsmm"])
def model(request, models):
    return models[request.param]
