"""The text of a draft. Whatever comes from the user's file is quoted, and none of it goes in a comment."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cache

import jinja2

from maintlab.workflows.draft.design import Action, Design, actions_of
from maintlab.workflows.draft.findings import Findings
from maintlab.workflows.draft.labels import YAML_WORDS
from maintlab.workflows.draft.timing import UNKNOWN_UNIT
from maintlab.workflows.draft.traits import size_among
from maintlab.workflows.draft.wear import Wear

SCHEMA_FILE = "study.schema.json"
_WIDTH = 103


def _quoted(text: str) -> str:
    if re.fullmatch(r"[1-9][0-9]{0,8}|0|[A-Za-z][A-Za-z0-9_.]*", text) and text.casefold() not in YAML_WORDS:
        return text
    escaped = (c if c.isprintable() else f"\\U{ord(c):08x}" for c in re.sub(r'["\\]', r"\\\g<0>", text))
    return f'"{"".join(escaped)}"'


def _column(name: object) -> str:
    # Even in quotes `$x` is a parameter. Names of columns match whatever their spaces, so `$ x` finds it.
    return _quoted(re.sub(r"^\$(?=\w)", "$ ", str(name)))


def _flow(value: object) -> str:
    return f"[{', '.join(map(_flow, value))}]" if isinstance(value, list | tuple) else str(value)


def _mapping(entries: Mapping[str, object], indent: int) -> str:
    """What follows a key: the entries on its line if they fit there, or else below it."""
    pairs = [f"{_quoted(word)}: {_flow(value)}" for word, value in entries.items()]
    line = f" {{{', '.join(pairs)}}}"
    return line if indent + len(line) <= _WIDTH else "".join(f"\n{' ' * indent}  {pair}" for pair in pairs)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters |= {"text": _quoted, "column": _column, "flow": _flow, "mapping": _mapping}
    environment.filters["path"] = lambda file: _quoted(f"./{file}" if file.startswith("$") else file)
    environment.filters["named"] = lambda indices, states: [states[index] for index in indices]
    return environment.get_template("study.yaml.jinja")


def text_of(found: Findings, wear: Wear, design: Design, *, with_policy: bool = True) -> str:
    """A trial needs no policy, and is read in half the time without one."""
    states, timing, actions = found.scale.states, found.timing, actions_of(found, wear)
    factors = (0.25, 0.5, 1, 1.5, 2, 3) if len(actions) <= 2 else (0.5, 1, 2, 3)

    def fitted(ends: Sequence[str]) -> str:
        return "{" + ", ".join(f"{end}: fit" for end in ends) + "}"

    def named(indices: Iterable[int]) -> list[str]:
        return [states[index] for index in indices]

    def outcome(ends: Sequence[str]) -> str:
        return ends[0] if len(ends) == 1 else fitted(ends)

    unrecorded = {
        states[state]: fitted(named(sorted(end for origin, end in design.unrecorded if origin == state)))
        for state in sorted({origin for origin, _ in design.unrecorded})
    }
    text = _template().render(
        vars(found) | {"found": found, "wear": wear, "design": design, "states": states, "worst": states[-1]},
        with_policy=with_policy,
        named=named,
        outcome=outcome,
        schema=SCHEMA_FILE,
        unknown_unit=UNKNOWN_UNIT,
        options=asdict(found.options),
        actions=actions,
        size=size_among(design.attributes),
        covariates=fitted([*(trait.term for trait in design.covariates), *(["age"] if design.age else [])]),
        restarts=[action.name for action in actions if action.renews or action.name in design.restarts],
        unrecorded=unrecorded,
        practice=_practice(actions, states),
        periods=[timing.text(steps) for steps in sorted({max(round(timing.every * f), 1) for f in factors})],
    )
    if not with_policy:
        return text
    # A note holds no quotation mark, which tells it from a user's text.
    return re.sub(r'(?m)^(.*) ## ([^"\n]*)$', lambda line: f"{line[1]:<38}  # {line[2]}", text.lstrip())


def _practice(actions: Sequence[Action], states: Sequence[str]) -> dict[str, str]:
    """For each reading that work sometimes follows, the outcome that says how often."""
    outcomes = {}
    for index, state in enumerate(states):
        thousandths = {action.name: int(1000 * action.chances[index]) for action in actions}
        if any(thousandths.values()):
            shares = thousandths | {"nothing": 1000 - sum(thousandths.values())}
            outcomes[state] = "{" + ", ".join(f"{name}: {n / 1000:g}" for name, n in shares.items() if n) + "}"
    return outcomes
