"""A fitted model: what it holds, and how it describes itself."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table, show
from maintlab.core.wording import option
from maintlab.laws import FAMILIES
from maintlab.prognosis.data.arrays import require, require_shapes
from maintlab.prognosis.data.histories import History, Layout, counted
from maintlab.prognosis.data.screening import Screen
from maintlab.prognosis.indicators.novelty import NoveltyLimits
from maintlab.prognosis.indicators.trajectories import Indicators, Trajectory
from maintlab.prognosis.models.backtest import Backtest
from maintlab.prognosis.models.forecast import Calibration
from maintlab.prognosis.models.markov.fitting import Candidate, HiddenStateModel
from maintlab.prognosis.models.markov.hmm import HiddenMarkov
from maintlab.prognosis.models.markov.hsmm import HiddenSemiMarkov
from maintlab.prognosis.models.options import FitOptions
from maintlab.prognosis.models.similarity.posterior import Similarity
from maintlab.prognosis.storage import write_model

Dynamics = Similarity | HiddenMarkov | HiddenSemiMarkov
_Saved = Annotated[Dynamics, Field(discriminator="kind")]
_TITLES = {"similarity": "Similarity", "hmm": "Hidden Markov", "hsmm": "Hidden semi-Markov"}


@dataclass(frozen=True, repr=False, eq=False)
class Model(Result):
    """A model of remaining life, from `fit` or `load`.

    Use it through `save`, `summary`, `to_dict`, `plot` and `report`, and the functions of `maintlab.rul`; its other
    fields are internal. It holds its training histories, so that units can be added later.

    Attributes
    ----------
    notices : tuple of str
        What the fit assumed, and what limits it.
    """

    options: FitOptions
    layout: Layout
    screen: Screen
    indicators: Indicators
    dynamics: _Saved
    # The dynamics fitted again to resamples of the training units.
    resampled: tuple[_Saved, ...]
    calibration: Calibration
    novelty: NoveltyLimits
    held_out: Backtest
    candidates: tuple[Candidate, ...]
    histories: tuple[History, ...]
    notices: tuple[str, ...]

    def __post_init__(self) -> None:
        index, modes = self.indicators.index, self.screen.modes
        columns = [(np.array(self.layout.sensors), "s"), (np.array(self.layout.settings), "c")]
        fitted = [(self.screen.centre, "ms"), (modes.low, "mc"), (index.baseline, "mts"), (index.weights, "k")]
        limits = [(self.novelty.residual, "s"), (self.novelty.least_wear, "k"), (modes.terms(modes.low), "mt")]
        rows = [pair for h in self.histories for pair in ((h.sensors[0], "s"), (h.settings[0], "c"))]
        require_shapes(*columns, *fitted, *limits, *rows)
        require(any(history.failed for history in self.histories), "it has no failed unit")
        require(bool(self.candidates) == (self.options.model != "similarity"), "its states are not recorded")
        for dynamics in (self.dynamics, *self.resampled):
            require(dynamics.kind == self.options.model, "its parts are of different models")
            for family in dynamics.families if isinstance(dynamics, Similarity) else ():
                require(len(family.shapes) == len(index.weights), "the sizes of its arrays disagree")
                require(0 <= min(family.members) <= max(family.members) < len(self.histories), "a unit is unknown")

    def save(self, path: FilePath) -> None:
        """Write the model as one JSON file, atomically."""
        write_model(self, path)

    def _sensors(self) -> list[dict[str, Any]]:
        index = self.indicators.index
        return [
            {"sensor": self.layout.sensors[s], "drift": index.drift[s], "agreement": index.agreement[s]}
            for s in np.argsort(-np.abs(index.drift), kind="stable")
            if index.scale[:, s].any()
        ]

    def _states(self) -> list[dict[str, Any]]:
        if isinstance(self.dynamics, Similarity):
            return []
        mean, sd = np.array(self.dynamics.time_to_failure()) * self.dynamics.step
        return [
            {
                "state": state + 1,
                "start": self.dynamics.start[state],
                "stay": {law.family: dict(zip(FAMILIES[law.family].kinds, law.values, strict=True))},
                "mean_stay": mean[state] - np.r_[mean, 0.0][state + 1],
                "mean_life": mean[state],
                "sd_life": sd[state],
                "emission": self.dynamics.emission[state],
            }
            for state, law in enumerate(self.dynamics.stay_laws())
        ]

    def _content(self) -> dict[str, Any]:
        held_out = {name: value for name, value in self.held_out.measures().items() if name != "phm_score"}
        content = {
            "model": self.options.model,
            "units": len(self.histories),
            "failed_units": sum(history.failed for history in self.histories),
            "readings": sum(len(history.ages) for history in self.histories),
            "step": self.dynamics.step,
            "settings": self.layout.settings,
            "operating_modes": len(self.screen.modes),
            "indicator": self.options.indicator,
            "sensors": self._sensors(),
            "held_out": {**held_out, "forecasts": len(self.held_out.unit), "level": 0.9, "cap": None},
        }
        if isinstance(self.dynamics, Similarity):
            groups = [[self.histories[unit].name for unit in family.members] for family in self.dynamics.families]
            directions = len(self.indicators.index.weights)
            return {**content, "directions": directions, "families": groups, "tuning": asdict(self.dynamics.tuning)}
        chosen = asdict(min(self.candidates, key=lambda candidate: candidate.bic))
        return {**content, **chosen, "wear_states": self._states(), "candidates": list(map(asdict, self.candidates))}

    def blocks(self) -> list[str | Table]:
        content, lives = self._content(), [history.ages[-1] for history in self.histories if history.failed]
        held_out = content["held_out"]
        sensors = [(s["sensor"], round(s["drift"], 1), f"{s['agreement']:.0%}") for s in content["sensors"][:8]]
        blocks: list[str | Table] = [
            f"{_TITLES[self.options.model]} model from {counted(len(lives), 'failed unit')} and "
            f"{counted(content['readings'], 'reading')} in {counted(len(self.screen.modes), 'operating mode')}. "
            f"Lives run from {show(min(lives))} to {show(max(lives))}, in {self.layout.time_unit}.",
            f"On held-out units, all along their lives and with no cap: RMSE {held_out['rmse']:.3g}; 90% intervals "
            f"cover {held_out['coverage']:.0%} and are {held_out['width']:.3g} wide on average.",
            Table("Sensors that drift most over a life", ["sensor", "drift / noise", "units that agree"], sensors),
        ]
        if isinstance(self.dynamics, Similarity):
            pairs = zip(self.dynamics.families, content["families"], strict=True)
            rows = [
                (number, len(names), f"{family.share:.0%}", np.exp(family.log_lives[1]), ", ".join(names[:4]))
                for number, (family, names) in enumerate(pairs, 1)
            ]
            columns = ["family", "units", "share", "typical life", "for example"]
            return [*blocks, Table("Families of units that fail alike", columns, rows)] if len(rows) > 1 else blocks
        criteria = [(c.states, c.loglik, c.aic, c.bic, c.states == content["states"]) for c in self.candidates]
        states = [(s["state"], s["mean_stay"], s["mean_life"], s["sd_life"]) for s in content["wear_states"]]
        columns = ["states", "log-likelihood", "AIC", "BIC", "chosen"]
        fits = Table("Numbers of states, failure included", columns, criteria)
        stays = Table("Time to failure from entering each state", ["state", "mean stay", "mean", "sd"], states)
        return [*blocks, fits, stays]


def trajectories_under(model: Model, histories: Sequence[History]) -> list[Trajectory]:
    return model.indicators.trajectories([model.screen.apply(history) for history in histories])


def hidden_part(model: Model, purpose: str) -> HiddenStateModel:
    if isinstance(model.dynamics, Similarity):
        raise InputError(f"{purpose} needs a model with hidden states", f"Fit one with {option('model', 'hsmm')}")
    return model.dynamics
