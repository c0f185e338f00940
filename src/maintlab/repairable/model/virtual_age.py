"""A virtual age model: its form, and its parameter values.

A unit fails with intensity λ(t) = Z · exp(γ'x(t)) · (V'(t) h(V(t)) - R(t)), where h is the baseline hazard, V the
virtual age, R the reduction left by ARI actions, x the covariates, and Z the unit's own frailty, of mean 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, placed, suggest
from maintlab.core.files import FilePath
from maintlab.core.options import number
from maintlab.core.storage import Format
from maintlab.core.wording import either
from maintlab.repairable.model.baselines import Baseline, baseline_named
from maintlab.repairable.model.effects import Effect, effect_named

FRAILTY = "frailty_variance"
REPAIR = "repair"
_SAVED = Format("a model of repairs", "repairs fit", "repairs-model", max_bytes=2**20)


@dataclass(frozen=True)
class Form:
    """A model without its values. `actions` holds the repair, then each preventive type, with their labels."""

    baseline: Baseline
    actions: tuple[tuple[str, Effect], ...]
    covariates: tuple[str, ...] = ()
    frailty: bool = False

    @classmethod
    def of(
        cls,
        baseline: str,
        repair: str,
        preventive: Mapping[str, str],
        covariates: tuple[str, ...] = (),
        frailty: bool = False,
    ) -> "Form":
        if REPAIR in preventive:
            raise InputError(f"A preventive type is called '{REPAIR}'", "Give it another name")
        actions = tuple((label, effect_named(name)) for label, name in {REPAIR: repair, **preventive}.items())
        form = cls(baseline_named(baseline), actions, covariates, frailty)
        if form.on_intensity and any(effect.alters_age for effect in form.effects):
            raise InputError(
                "One effect reduces the intensity (ARI) and another the age; together they can make it negative",
                "Combine ARI effects with each other, or with abao, agan or brown-proschan",
            )
        return form

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        return tuple(effect for _, effect in self.actions)

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(label for label, _ in self.actions[1:])

    @cached_property
    def on_intensity(self) -> bool:
        return any(effect.on_intensity for effect in self.effects)

    @cached_property
    def hidden(self) -> bool:
        """Whether the age depends on draws that no log shows."""
        return any(effect.by_chance for effect in self.effects)

    @cached_property
    def roles(self) -> dict[str, tuple[int, str]]:
        """The action and the role of each parameter of the effects."""
        named = [effect.roles(label).items() for label, effect in self.actions]
        return {name: (action, role) for action, pairs in enumerate(named) for role, name in pairs}

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = (*self.baseline.kinds, *self.roles, *(f"coef.{name}" for name in self.covariates))
        return (*names, FRAILTY) if self.frailty else names

    def labels(self, frailty: str = "frailty") -> list[str]:
        """The repair's effect, each preventive type with its own, and what else the model has."""
        others = [word for word, used in (("covariates", self.covariates), (frailty, self.frailty)) if used]
        return [self.effects[0].name, *(f"{label} {effect.name}" for label, effect in self.actions[1:]), *others]

    def describe(self) -> str:
        return f"{self.baseline.name} baseline, {REPAIR} {', '.join(self.labels('gamma frailty'))}"

    def in_words(self) -> str:
        """As `describe`, in a sentence that needs no glossary."""
        subjects = ["a repair", *(f"each {label}" for label in self.types)]
        parts = [f"{who} {effect.in_words} ({effect.name})" for who, effect in zip(subjects, self.effects, strict=True)]
        law = self.baseline.name.replace("weibull", "Weibull").replace("bertholon", "Bertholon")
        if self.frailty:
            parts.append("units differ by a frailty")
        return "; ".join([f"a new unit follows the {law} law", *parts])

    def checked(self, name: str, value: object) -> float:
        """A user's value for one parameter."""
        if name not in self.names:
            raise InputError(f"This model has no parameter '{name}'", suggest(name, self.names))
        kind = self.baseline.kinds.get(name) or self.roles.get(name, (0, name))[1]
        ranges = {"reduction": (-10.0, 1.0), "chance": (0.0, 1.0), "onset": (0.0, math.inf), FRAILTY: (0.0, 1e3)}
        what = f"The parameter {name}"
        if kind in ("duration", "rate", "positive", "pace") and number(value, what) <= 0:
            raise InputError(f"{what} is {value}, which is not above 0", "Give a positive number")
        return number(value, what, *ranges.get(kind, ()))

    def by_action(self, values: np.ndarray, role: str) -> np.ndarray:
        """For each action, its reduction ρ, its pace ρ or its chance of renewing the unit."""
        usual = {
            "reduction": [effect.rho or 0.0 for effect in self.effects],
            "pace": [1.0] * len(self.effects),
            "chance": [float(effect.renews) for effect in self.effects],
        }
        result = np.array(usual[role])
        for index, (action, its_role) in enumerate(self.roles.values(), len(self.baseline.kinds)):
            if its_role == role:
                result[action] = values[index]
        return result


@dataclass(frozen=True)
class Model:
    """A virtual age model with all its values, as a fit gives it or as you state it.

    Parameters
    ----------
    parameters : dict
        The values, named as in a fit: `scale`, `shape`, `rho.repair`, `rho.PM`, `coef.load`, `frailty_variance`.
    baseline, repair : str
        The hazard of a new unit and the effect of a repair, as in `fit`.
    preventive : dict
        The effect of each preventive type, such as `{"PM": "agan"}`.
    levels : dict
        The values of each categorical covariate. The first is the reference, and each of the others has a parameter
        such as `coef.site=north`.

    Examples
    --------
    >>> from maintlab import repairs
    >>> model = repairs.Model({"scale": 1000, "shape": 2.5, "rho.repair": 0.5}, repair="ara-1")
    >>> model.save("model.json")
    >>> repairs.Model.load("model.json").parameters["shape"]
    2.5
    """

    parameters: Mapping[str, float]
    baseline: str = field(default="weibull", kw_only=True)
    repair: str = field(default="abao", kw_only=True)
    preventive: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("parameters", "preventive", "levels"):
            given = getattr(self, name)
            if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
                raise InputError(f"The model's '{name}' is not a mapping", "Give names and their values")
        for name, levels in self.levels.items():
            listed = isinstance(levels, list | tuple) and all(isinstance(level, str) for level in levels)
            if not listed or any(f"coef.{name}={level}" not in self.parameters for level in levels[1:]):
                raise InputError(f"The levels of '{name}' do not match the parameters", "Fit the model again")
        checked = {name: self.form.checked(name, value) for name, value in self.parameters.items()}
        if missing := [name for name in self.form.names if name not in checked]:
            remedy = either("Add it to `parameters`", f"Add --set {missing[0]}=VALUE")
            raise InputError(f"The model lacks a value for {', '.join(missing)}", remedy)
        object.__setattr__(self, "parameters", {name: checked[name] for name in self.form.names})
        object.__setattr__(self, "levels", {name: tuple(levels) for name, levels in self.levels.items()})

    @classmethod
    def of(cls, form: Form, values: np.ndarray, levels: Mapping[str, tuple[str, ...]]) -> "Model":
        return cls(
            dict(zip(form.names, values.tolist(), strict=True)),
            baseline=form.baseline.name,
            repair=form.effects[0].name,
            preventive={label: effect.name for label, effect in form.actions[1:]},
            levels=levels,
        )

    @cached_property
    def form(self) -> Form:
        covariates = tuple(name.removeprefix("coef.") for name in self.parameters if name.startswith("coef."))
        return Form.of(self.baseline, self.repair, self.preventive, covariates, FRAILTY in self.parameters)

    @cached_property
    def values(self) -> np.ndarray:
        return np.array(list(self.parameters.values()))

    @cached_property
    def law(self) -> Baseline:
        return self.form.baseline.at(self.values[: len(self.form.baseline.kinds)])

    @property
    def coefficients(self) -> np.ndarray:
        return np.array([self.parameters[f"coef.{name}"] for name in self.form.covariates])

    @property
    def frailty_variance(self) -> float:
        return self.parameters.get(FRAILTY, 0.0)

    @property
    def sources(self) -> tuple[str, ...]:
        """The columns that the covariates come from."""
        source = {f"{name}={level}": name for name, levels in self.levels.items() for level in levels}
        return tuple(dict.fromkeys(source.get(name, name) for name in self.form.covariates))

    def to_dict(self) -> dict[str, Any]:
        """The model as `save` writes it."""
        effects = {"baseline": self.baseline, "repair": self.repair, "preventive": dict(self.preventive)}
        levels = {name: list(levels) for name, levels in self.levels.items()}
        return _SAVED.stamped({**effects, "levels": levels, "parameters": dict(self.parameters)})

    @classmethod
    def from_dict(cls, content: object) -> "Model":
        """The model that `to_dict` described."""
        document, keys = _SAVED.opened(content), ("baseline", "repair", "preventive", "levels", "parameters")
        if missing := [key for key in keys if key not in document]:
            raise _SAVED.refusal(f"The model lacks '{missing[0]}'")
        return cls(**{key: document[key] for key in keys})

    def save(self, path: FilePath) -> None:
        """Write the model as JSON."""
        _SAVED.write(path, self.to_dict())

    @classmethod
    def load(cls, path: FilePath) -> "Model":
        """Read a model that `save` or `maintlab repairs fit --out` wrote."""
        try:
            return cls.from_dict(_SAVED.read(path))
        except InputError as error:
            raise placed(error, path, error.line) from error
