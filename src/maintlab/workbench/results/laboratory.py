"""The fitted study of an answer, ready for quick trials: nothing is fitted or filtered again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import maintlab
from maintlab.core.rounding import percent
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.wording import measure_in_words, value_in_words
from maintlab.multistate.study import parsed
from maintlab.multistate.study.problem import problem_of
from maintlab.workbench.controls import changes_for, controls_of
from maintlab.workbench.folder import File
from maintlab.workbench.results.answers import FITTED, Answer

AVAILABILITY, NO_CHANGE = "mean(availability)", "no change"
_YEARS_AHEAD = 30


@dataclass(frozen=True, eq=False)
class Laboratory:
    """`asked` is the study as it was written when `fitted` came of it."""

    fitted: maintlab.Study
    asked: Mapping[str, Any]

    def trial(self, study: maintlab.Study, values: Mapping[str, Any]) -> maintlab.Study:
        """The fitted study with all that was changed in the study since, and with these values of its controls."""
        edited = dict(_differences(self.asked, study.to_dict()))
        changes = {path: new for path, new in edited.items() if not path.startswith(("records.", "programme"))}
        # A programme holds nothing that is fitted, and its lists grow and shrink.
        changes |= (
            {"programme": study.to_dict().get("programme")} if any("programme" in path for path in edited) else {}
        )
        changes |= changes_for(controls_of(study), values)
        return self.fitted.with_changes(changes) if changes else self.fitted

    def label(self, formula: str) -> str:
        model = parsed(self.fitted).model
        is_for_one = self.has_records and model.assets == 1 and not value_in_words(formula, 0.5, model).endswith("%")
        return measure_in_words(formula, model) + (", for one asset" if is_for_one else "")

    @cached_property
    def has_records(self) -> bool:
        return "records" in self.asked

    @cached_property
    def ahead(self) -> int:
        """How many steps the fleet is followed."""
        model = parsed(self.fitted).model
        return max(1, min(model.horizon, round(_YEARS_AHEAD * (model.clock.steps_per_year or model.horizon))) - 1)

    @cached_property
    def forecast(self) -> "maintlab.Forecast":
        return maintlab.forecast(self.fitted, parsed(self.fitted).model.clock.text(self.ahead), draws=0)

    @cached_property
    def unattended(self) -> "maintlab.Forecast":
        return maintlab.forecast(self.fitted, parsed(self.fitted).model.clock.text(self.ahead), policy="none", draws=0)

    @cached_property
    def worklist(self) -> maintlab.Worklist:
        return maintlab.worklist(self.fitted)

    @cached_property
    def current(self) -> maintlab.Evaluation:
        return maintlab.evaluate(self.fitted, measures=formulas_of(self.fitted))


def laboratory_of(file: File) -> Laboratory:
    Answer.needed(file)
    return _opened(file, file.kept(FITTED).stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _opened(file: File, _: int) -> Laboratory:
    return Laboratory(maintlab.load_study(file.kept(FITTED)), Answer.needed(file).asked)


def formulas_of(study: maintlab.Study) -> list[str]:
    """What a policy is judged by: its objective, its risk, and then anything else that is limited."""
    if parsed(study).optimize is not None:
        problem = problem_of(study)
        leading = [problem.objectives[0].formula, *filter(None, [problem.risk])]
        return list(dict.fromkeys(formula.text for formula in (*leading, *problem.formulas)))
    model = parsed(study).model
    cost = "per_year(cost)" if model.clock.steps_per_year else "mean(cost)"
    return [cost] if model.down == NEVER else [cost, AVAILABILITY]


def change_in_words(value: float, before: float) -> str:
    if math.isclose(value, before, rel_tol=1e-6) or not math.isfinite(value - before):
        return NO_CHANGE
    sign, word = ("+", "up") if value > before else ("−", "down")
    return f"{sign}{percent(abs(value / before - 1))}" if before else word


def _differences(before: object, after: object, path: str = "") -> Iterator[tuple[str, Any]]:
    """The changes that turn one study's content into another's."""
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        before, after = dict(enumerate(before)), dict(enumerate(after))
    if isinstance(before, dict) and isinstance(after, dict):
        for key in {**before, **after}:
            yield from _differences(before.get(key), after.get(key), f"{path}.{key}" if path else str(key))
    elif before != after:
        yield path, after
