"""The text of a draft. Whatever comes from the user's file is quoted, and none of it goes in a comment."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from maintlab.tables import ReadOptions
from maintlab.workflows.draft.labels import RENEWAL, YAML_WORDS
from maintlab.workflows.draft.scale import Scale
from maintlab.workflows.draft.timing import UNKNOWN_UNIT, Timing
from maintlab.workflows.draft.wear import Wear
from maintlab.workflows.draft.work import Work

SCHEMA_FILE = "study.schema.json"
_WIDTH = 110


@dataclass(frozen=True, eq=False)
class Findings:
    """What the table says about itself."""

    title: str
    file: str | None
    options: ReadOptions
    wide: bool
    asset: str
    time: str
    grade: str
    began: str | None
    assets: int
    scale: Scale
    timing: Timing
    work: Work | None

    @property
    def actions(self) -> list[str]:
        return self.work.actions if self.work else []

    @property
    def objective(self) -> str:
        return "long_run_per_year(cost)" if self.timing.in_years else "long_run_mean(cost)"


def _quoted(text: str) -> str:
    if re.fullmatch(r"[1-9][0-9]{0,8}|0|[A-Za-z][A-Za-z0-9_.]*", text) and text.casefold() not in YAML_WORDS:
        return text
    escaped = (c if c.isprintable() else f"\\U{ord(c):08x}" for c in re.sub(r'["\\]', r"\\\g<0>", text))
    return f'"{"".join(escaped)}"'


def _column(name: str) -> str:
    # Even in quotes `$x` is a parameter. Names of columns match whatever their spaces, so `$ x` finds it.
    return _quoted(re.sub(r"^\$(?=\w)", "$ ", name))


def _mapping(key: str, entries: Mapping[str, str], indent: int) -> list[str]:
    pairs = [f"{word}: {value}" for word, value in entries.items()]
    line = f"{' ' * indent}{key}: {{{', '.join(pairs)}}}"
    return [line] if len(line) <= _WIDTH else [f"{' ' * indent}{key}:", *(" " * (indent + 2) + p for p in pairs)]


def _noted(line: str, note: str) -> str:
    return f"{line:<38}  # {note}"


def _outcome(states: list[str]) -> str:
    return states[0] if len(states) == 1 else "{" + ", ".join(f"{state}: fit" for state in states) + "}"


def _records(found: Findings, final: bool) -> list[str]:
    scale, unit = found.scale, found.timing.unit
    lines = ["records:"]
    if found.file is not None:
        lines.append("  file: " + _quoted(f"./{found.file}" if found.file.startswith("$") else found.file))
    lines += [f"  {key}: {_column(str(value))}" for key, value in asdict(found.options).items() if value is not None]
    lines += [_noted("  layout: wide", "one column a year")] * found.wide
    lines += [f"  asset: {_column(found.asset)}", f"  time: {_column(found.time)}"]
    if unit is not None:
        line = f"  unit: {unit}"
        lines.append(_noted(line, "TODO: name it, here and in every duration") if unit == UNKNOWN_UNIT else line)
    if found.began is not None:
        lines.append(_noted(f"  began: {_column(found.began)}", "when the asset was new"))
    lines += ["  readings:", "    survey:", f"      column: {_column(found.grade)}"]
    if scale.labels:
        lines += _mapping("labels", {_quoted(word): state for word, state in scale.labels.items()}, 6)
    if scale.ranges:
        lines.append("      # TODO: your own thresholds. A score on a shared end goes to the upper range.")
        lines += _mapping("ranges", {state: f"[{low!r}, {high!r}]" for state, (low, high) in scale.ranges.items()}, 6)
    if found.work is not None and found.actions:
        lines += ["  actions:", f"    column: {_column(found.work.column)}"]
        lines += _mapping("labels", {_quoted(word): action for word, action in found.work.labels.items()}, 4)
        done, note = ("before", "shows the result") if found.work.before_reading else ("after", "led to the work")
        lines.append(_noted(f"    done: {done}_reading", f"the grade on the same row {note}"))
    if final:
        lines.append("  # TODO: if the worst state is recorded when it happens, as a breakdown is, remove this #:")
        lines.append(f"  # entered_on_record: {{condition: {scale.states[-1]}}}")
    return lines


def _component(states: list[str], wear: Wear, began: bool) -> list[str]:
    lines = ["components:", "  condition:", _noted(f"    states: [{', '.join(states)}]", "from best to worst")]
    if not wear.starts_new:
        lines.append(_noted("    initial: fit", "the state when new" if began else "the state at the first record"))
    lines.append(f"    entry_cost: {{{states[-1]}: $failure_cost}}")
    lines.append(_noted("    wear:", "the records decide each `fit`; `stay: fit` also chooses the law"))
    for state, ends in wear.ways.items():
        to = "" if ends == [state + 1] else f", to: {_outcome([states[end] for end in ends])}"
        law = "weibull" if state in wear.shaped else "exponential"
        if min(ends) < state:
            lines.append("      # TODO: the way back stands for repairs that are not on record. Plans get them free.")
        lines.append(f"      {states[state]}: {{stay: {{{law}: fit}}{to}}}")
    return lines


def _roles(found: Findings, wear: Wear) -> tuple[str, str]:
    """The action that is done early, and the one that is done on the worst state. Either may be new to the records."""
    actions = found.actions
    renewals = [name for name in actions if RENEWAL.search(name)]
    renewals += [name for name, share in zip(actions, wear.on_worst, strict=False) if share > 0.8]
    late = renewals[0] if renewals else "replace"
    return next((name for name in actions if name != late), "repair" if late != "repair" else "early_repair"), late


def text_of(found: Findings, wear: Wear) -> str:
    states, timing = found.scale.states, found.timing
    early, late = _roles(found, wear)
    can_act_early = len(states) > 2
    actions = list(dict.fromkeys([*found.actions, *[early] * can_act_early, late]))
    results = dict(zip(found.actions, wear.results, strict=False))
    periods = sorted({max(round(timing.every * factor), 1) for factor in (0.25, 0.5, 1, 1.5, 2, 3)})
    triggers = [f"[{', '.join(states[first:-1])}]" for first in range(len(states) - 1, 0, -1)][:4]
    lines = [
        f"# yaml-language-server: $schema=./{SCHEMA_FILE}",
        "# Drafted by `maintlab init`. See to each TODO, then run `maintlab plan` on this file.",
        "format: 1",
        _noted("draft: true", "TODO: delete this line once the costs are yours"),
        f"name: {_quoted(found.title)}",
        f"step: {timing.clock.text(1)}",
        f"horizon: {timing.horizon}",
        _noted(f"assets: {found.assets}", "as many as the records name"),
        "",
        *_records(found, wear.final),
        "",
        "parameters:",
        "  # TODO: these costs are placeholders. The records say nothing of them, and the plan depends on them.",
        _noted("  inspection_cost: 100", "one inspection of one asset"),
        *(f"  {name}_cost: {20_000 if name == late else 5000}" for name in actions),
        _noted("  failure_cost: 50000", "the harm of reaching the worst state, apart from the work"),
        _noted(f"  downtime_cost: 10000 per {timing.text(timing.every)}", "the harm of staying in it"),
        "  # TODO: today's policy, with which the best one is compared.",
        _noted(f"  survey_every: {timing.text(timing.every)}", "the usual gap in the records"),
        *[_noted("  act_at: []", f"the readings that lead to `{early}`")] * can_act_early,
        "",
        *_component(states, wear, found.began is not None),
        "",
        _noted(f"down: {{condition: {states[-1]}}}", "TODO: the states in which the asset is out of service"),
        "",
        "inspections:",
        "  survey:",
        "    every: $survey_every",
        "    cost: $inspection_cost",
        "    reads: condition",
        *[_noted("    errors: fit_neighbours", "some grades rise with no work: readings may be one off")] * wear.errors,
        "",
        "actions:",
    ]
    for name in actions:
        line = f"  {name}: {{cost: ${name}_cost, sets: {{condition: {_outcome(states[: results.get(name, 0) + 1])}}}}}"
        lines.append(line if name in results else _noted(line, "TODO: not on record; its effect is assumed"))
    lines += [
        "",
        "rules:",
        *[f"  - {{when: {{survey: $act_at}}, do: {early}}}"] * can_act_early,
        f"  - {{when: {{survey: {states[-1]}}}, do: {late}}}",
        "",
        "indicators:",
        f"  downtime: {{cost: $downtime_cost, value: [{{when: {{condition: {states[-1]}}}, then: 1}}]}}",
        "",
        "optimize:",
        "  vary:",
        f"    survey_every: {{among: [{', '.join(map(timing.text, periods))}]}}",
        *[f"    act_at: {{among: [{', '.join(triggers)}]}}"] * can_act_early,
        f"  minimize: {found.objective}",
        "  # TODO: any limit on risk, such as the share of time spent in the worst state:",
        f"  # subject_to: [long_run_mean(state.condition.{states[-1]}) <= 0.01]",
    ]
    return "\n".join(lines) + "\n"
