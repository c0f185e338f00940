"""The text of a draft. Whatever comes from the user's file is quoted, and none of it goes in a comment."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache

import jinja2

from maintlab.tables import ReadOptions
from maintlab.workflows.draft.labels import RENEWAL, YAML_WORDS
from maintlab.workflows.draft.scale import Scale
from maintlab.workflows.draft.timing import UNKNOWN_UNIT, Timing
from maintlab.workflows.draft.wear import Wear
from maintlab.workflows.draft.work import Work

SCHEMA_FILE = "study.schema.json"
_WIDTH = 103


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
    return environment.get_template("study.yaml.jinja")


def _roles(found: Findings, wear: Wear) -> tuple[str | None, str]:
    """The action that is done early, and the one that is done on the worst state. Either may be new to the records."""
    actions = found.actions
    renewals = [name for name in actions if RENEWAL.search(name)]
    renewals += [name for name, share in zip(actions, wear.on_worst, strict=False) if share > 0.8]
    late = renewals[0] if renewals else "replace"
    early = next((name for name in actions if name != late), "repair" if late != "repair" else "early_repair")
    return early if len(found.scale.states) > 2 else None, late


def text_of(found: Findings, wear: Wear) -> str:
    states, timing = found.scale.states, found.timing
    early, late = _roles(found, wear)
    periods = sorted({max(round(timing.every * factor), 1) for factor in (0.25, 0.5, 1, 1.5, 2, 3)})

    def outcome(ends: Sequence[int]) -> str:
        return states[ends[0]] if len(ends) == 1 else "{" + ", ".join(f"{states[end]}: fit" for end in ends) + "}"

    text = _template().render(
        vars(found) | {"found": found, "wear": wear, "states": states, "worst": states[-1], "outcome": outcome},
        schema=SCHEMA_FILE,
        unknown_unit=UNKNOWN_UNIT,
        options=asdict(found.options),
        early=early,
        late=late,
        actions=dict.fromkeys(filter(None, [*found.actions, early, late])),
        results=dict(zip(found.actions, wear.results, strict=False)),
        periods=[timing.text(period) for period in periods],
        triggers=[states[first:-1] for first in range(len(states) - 1, 0, -1)][:4],
    )
    # A note holds no quotation mark, which tells it from a user's text.
    return re.sub(r'(?m)^(.*) ## ([^"\n]*)$', lambda line: f"{line[1]:<38}  # {line[2]}", text.lstrip())
