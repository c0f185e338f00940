"""One call of the public API, which can be run or written as the command that does the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import maintlab
from maintlab.core.wording import READ_OPTIONS, command


@dataclass(frozen=True)
class Call:
    """An input is a file's name, or an earlier call, whose result the command line reads from that call's `out`."""

    name: str
    inputs: Sequence["str | Call"]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    out: str | None = None

    @cached_property
    def result(self) -> Any:
        function: Any = reduce(getattr, self.name.split(), maintlab)
        inputs = [given.result if isinstance(given, Call) else given for given in self.inputs]
        return function(*inputs, **keywords(self.arguments))

    def commands(self) -> list[str]:
        earlier = [line for given in self.inputs if isinstance(given, Call) for line in given.commands()]
        inputs = [given.out if isinstance(given, Call) else given for given in self.inputs]
        options = {name: value for name, value in {**self.arguments, "out": self.out}.items() if value is not None}
        return [*earlier, command(self.name, *inputs, **options).strip("`")]


def keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments as Python takes them, with those on reading a table gathered in `options`."""
    reading = {name: value for name, value in arguments.items() if name in READ_OPTIONS}
    others = {name: value for name, value in arguments.items() if name not in reading and value is not None}
    return {**others, "options": maintlab.ReadOptions(**reading)} if reading else others
