"""A fitted model of sensor histories: what it holds, and how it describes itself."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from maintlab.core.errors import InputError
from maintlab.core.results import Table
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.laws import FAMILIES
from maintlab.prognosis.data.arrays import require, require_shapes
from maintlab.prognosis.data.histories import History, counted
from maintlab.prognosis.data.loads import LoadEffect, load_effects
from maintlab.prognosis.data.screening import Readings, Screen
from maintlab.prognosis.indicators.novelty import NoveltyLimits
from maintlab.prognosis.indicators.trajectories import Indicators, Trajectory
from maintlab.prognosis.model import Model, load_table
from maintlab.prognosis.models.acceleration import Acceleration
from maintlab.prognosis.models.age import AgeAlone
from maintlab.prognosis.models.backtest import Backtest
from maintlab.prognosis.models.forecast import Calibration, kaplan_meier_masses
from maintlab.prognosis.models.markov.fitting import Candidate, HiddenStateModel
from maintlab.prognosis.models.markov.hmm import HiddenMarkov
from maintlab.prognosis.models.markov.hsmm import HiddenSemiMarkov
from maintlab.prognosis.models.options import FitOptions
from maintlab.prognosis.models.similarity.posterior import Similarity

Dynamics = Similarity | HiddenMarkov | HiddenSemiMarkov
_Saved = Annotated[Dynamics, Field(discriminator="kind")]
_TITLES = {"similarity": "Similarity", "hmm": "Hidden Markov", "hsmm": "Hidden semi-Markov"}


@dataclass(frozen=True, repr=False, eq=False)
class SensorModel(Model):
    """The `Model` that `fit` learns from sensor histories. Its fields are internal."""

    options: FitOptions
    screen: Screen
    indicators: Indicators
    dynamics: _Saved
    # The dynamics fitted again to resamples of the training units.
    resampled: tuple[_Saved, ...]
    calibration: Calibration
    novelty: NoveltyLimits
    held_out: Backtest
    candidates: tuple[Candidate, ...]
    held_out_by_age: Backtest | None = None
    # The weight of the dynamics in a forecast; age alone has the rest. Both work in effective age.
    trust: float = 1.0
    acceleration: Acceleration = field(default_factory=Acceleration)

    def __post_init__(self) -> None:
        index, modes = self.indicators.index, self.screen.modes
        columns = [(np.array(self.layout.sensors), "s"), (np.array(self.layout.settings), "c")]
        fitted = [(self.screen.centre, "ms"), (modes.low, "mc"), (index.baseline, "mts"), (index.weights, "k")]
        limits = [(self.novelty.residual, "s"), (self.novelty.least_wear, "k"), (modes.terms(modes.low), "mt")]
        rows = [pair for h in self.histories for pair in ((h.sensors[0], "s"), (h.settings[0], "c"))]
        require_shapes(*columns, *fitted, *limits, *rows)
        require(any(history.failed for history in self.histories), "it has no failed unit")
        require(bool(self.candidates) == (self.options.model != "similarity"), "its states are not recorded")
        require(0 <= self.trust <= 1, "the weight of the sensors is not valid")
        require(all(term.suits(self.layout) for term in self.acceleration.terms), "a load is unknown")
        for dynamics in (self.dynamics, *self.resampled):
            require(dynamics.kind == self.options.model, "its parts are of different models")
            for family in dynamics.families if isinstance(dynamics, Similarity) else ():
                require(len(family.shapes) == len(index.weights), "the sizes of its arrays disagree")
                require(0 <= min(family.members) <= max(family.members) < len(self.histories), "a unit is unknown")

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def name(self) -> str:
        return self.options.model

    @cached_property
    def ends(self) -> np.ndarray:
        """The effective age at which each training record ends."""
        return np.array([self.acceleration.ages(history)[-1] for history in self.histories])

    @cached_property
    def failed(self) -> np.ndarray:
        return np.array([history.failed for history in self.histories])

    @cached_property
    def usual_gap(self) -> float:
        return usual_gap(list(map(self.acceleration.ages, self.histories)))

    @cached_property
    def age_alone(self) -> AgeAlone:
        return AgeAlone(np.array([history.ages[-1] for history in self.histories]), self.failed, self.dynamics.step)

    @cached_property
    def effective_age_alone(self) -> AgeAlone:
        return AgeAlone(self.ends, self.failed, self.dynamics.step)

    def readings(self, history: History) -> Readings:
        return replace(self.screen.apply(history), ages=self.acceleration.ages(history))

    def _effects(self) -> list[LoadEffect]:
        loads = self.acceleration
        return load_effects(self.layout, loads.terms, loads.coefficients, loads.errors)

    @property
    def verdict(self) -> str:
        own, by_age = self.held_out.measures(), self.held_out_by_age
        baseline = "" if by_age is None else f", against {about(by_age.measures()['rmse'])} from age alone"
        return (
            f"All along the lives of units left out of the fit, forecasts were off by {about(own['rmse'])} "
            f"{self.layout.time_unit} (RMSE){baseline}. Their 90% intervals held {own['coverage']:.0%} of the true "
            f"lives, and were {about(own['width'])} wide on average."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        found, by_age = [], self.held_out_by_age
        if self.trust < 0.9:
            share = "wholly" if self.trust == 0 else f"{1 - self.trust:.0%}"
            found.append(
                f"The sensors did not clearly beat age on units left out, so forecasts rest {share} on age alone."
            )
        elif by_age is not None and self.held_out.measures()["rmse"] > 1.1 * by_age.measures()["rmse"]:
            found.append("On units left out, this model did worse than age alone. The default model falls back on age.")
        if (unseen := 1 - kaplan_meier_masses(self.ends, self.failed).sum()) > 0.2:
            found.append(
                f"About {unseen:.0%} of units outlive every failure on record, so those errors are of the shortest "
                "lives. Forecasts of longer lives cannot be tested yet, and are widened."
            )
        if len(self.layout.sensors) == 1 and self.failed.all() and self._end_scatter() > 0.25:
            found.append(
                f"Units ended at very different levels of {self.layout.sensors[0]}, yet each last row counts as a "
                f"failure. If they still run, give the level at which they fail with {option('limit')}."
            )
        return tuple(found)

    def _end_scatter(self) -> float:
        """The spread of the one sensor's last values, as a share of its change over a life."""
        values = [one for h in self.histories if len(one := h.sensors[~np.isnan(h.sensors)])]
        first, last = np.array([(one[0], one[-1]) for one in values]).T
        return float(last.std() / max(abs(np.median(last - first)), 1e-300))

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
        by_age = None if self.held_out_by_age is None else _measures(self.held_out_by_age)
        held_out = {**_measures(self.held_out), "age_alone": by_age}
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
            "sensor_weight": self.trust,
            "loads": list(map(asdict, self._effects())),
            "warnings": self.warnings,
        }
        if isinstance(self.dynamics, Similarity):
            groups = [[self.histories[unit].name for unit in family.members] for family in self.dynamics.families]
            directions = len(self.indicators.index.weights)
            return {**content, "directions": directions, "families": groups, "tuning": asdict(self.dynamics.tuning)}
        chosen = asdict(min(self.candidates, key=lambda candidate: candidate.bic))
        return {**content, **chosen, "wear_states": self._states(), "candidates": list(map(asdict, self.candidates))}

    def blocks(self) -> list[str | Table]:
        content, lives = self._content(), [history.ages[-1] for history in self.histories if history.failed]
        sensors = [(s["sensor"], round(s["drift"], 1), f"{s['agreement']:.0%}") for s in content["sensors"][:8]]
        running = len(self.histories) - len(lives)
        blocks: list[str | Table] = [
            f"{_TITLES[self.options.model]} model from {counted(len(lives), 'failed unit')}"
            f"{f', {running:,} that did not fail' if running else ''} and {counted(content['readings'], 'reading')} in "
            f"{counted(len(self.screen.modes), 'operating mode')}. Lives run from {about(min(lives))} to "
            f"{about(max(lives))} {self.layout.time_unit}.",
            self.verdict,
            *self.warnings,
            Table("Sensors that drift most over a life", ["sensor", "drift / noise", "units that agree"], sensors),
            *load_table(self._effects()),
        ]
        if isinstance(self.dynamics, Similarity):
            pairs = zip(self.dynamics.families, content["families"], strict=True)
            rows = [
                (
                    number,
                    len(names),
                    f"{family.share:.0%}",
                    float(f"{np.exp(family.log_lives[1]):.2g}"),
                    ", ".join(names[:4]),
                )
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


def _measures(backtest: Backtest) -> dict[str, float]:
    return {name: value for name, value in backtest.measures().items() if name != "phm_score"}


def usual_gap(ages: Sequence[np.ndarray]) -> float:
    return float(np.median(np.concatenate([np.diff(own) for own in ages])))


def trajectories_under(model: SensorModel, histories: Sequence[History]) -> list[Trajectory]:
    return model.indicators.trajectories(list(map(model.readings, histories)))


def hidden_part(model: SensorModel, purpose: str) -> HiddenStateModel:
    if isinstance(model.dynamics, Similarity):
        raise InputError(f"{purpose} needs a model with hidden states", f"Fit one with {option('model', 'hsmm')}")
    return model.dynamics
