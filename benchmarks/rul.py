"""Remaining life: a Baum-Welch iteration against hmmlearn's, and the time to fit and predict NASA's FD002."""

import numpy as np
from hmmlearn.hmm import CategoricalHMM

from benchmarks.harness import public_data, row, timed, versus
from maintlab import rul
from maintlab.prognosis.models.markov import discretisation, hmm
from maintlab.prognosis.sensors.model import trajectories_under


def peer_of(model: hmm.HiddenMarkov) -> CategoricalHMM:
    """hmmlearn's version of a model, set for one iteration. It has no symbol for a missing reading."""
    start, leave, table = model.chain
    peer = CategoricalHMM(len(start), n_features=len(table), n_iter=1, init_params="", implementation="scaling")
    peer.startprob_, peer.transmat_ = start, np.diag(1 - leave) + np.diag(leave[:-1], 1)
    peer.emissionprob_ = table.T * (np.arange(len(table)) != model.scale.symbols)
    return peer


def baum_welch(train) -> None:
    model = rul.fit(train, model="hmm", states=10, resamples=0)
    scale, trajectories = model.dynamics.scale, trajectories_under(model, model.histories)
    series = [scale.series(trajectory) for trajectory in trajectories]
    cubics = [discretisation.cubic_through(one) for one in series]
    guess = hmm.first_guess(
        scale, series, discretisation.initial_states(cubics, discretisation.state_thresholds(cubics, 10)), 9
    )
    sequences = hmm.Sequences.of(scale, [one[~np.isnan(one)] for one in series], [True] * len(series))

    ours = timed(lambda: hmm.baum_welch_step(guess, sequences), repeats=20)
    theirs = timed(lambda: peer_of(guess).fit(sequences.symbols[:, None], np.diff(sequences.ends)), repeats=20)
    (better, loglik), peer = ours.answer, theirs.answer
    agree = (
        np.isclose(loglik, peer.monitor_.history[0], rtol=1e-10)
        and np.allclose(better.leave, np.diag(peer.transmat_, 1), rtol=1e-8)
        and np.allclose(better.emission, peer.emissionprob_[:-1, :-2], atol=1e-4)
    )
    versus("One Baum-Welch iteration on FD002, 10 states", ours, "hmmlearn (scaling)", theirs, 5, bool(agree))


def main() -> None:
    train, test = public_data("data/turbofan/train_FD002.txt.gz"), public_data("data/turbofan/test_FD002.txt.gz")
    if train and test:
        whole = timed(lambda: rul.predict(rul.fit(train), test), repeats=1)
        figure = f"{whole.warm:.3g} s (first call {whole.first:.3g} s)"
        row("Fit FD002 and predict its test fleet", figure, "30 s", whole.warm <= 30)
        baum_welch(train)


if __name__ == "__main__":
    main()
