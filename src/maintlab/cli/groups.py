"""Groups of options, written once and shared by commands.

A parameter annotated `Annotated[T, Group(make)]` stands for all the parameters of `make`, which is a function or a
dataclass and may hold groups itself. The command receives what `make` returns.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from maintlab.core.files import check_outputs

# Any other path that a command is given is one that it reads.
OUTPUTS = ("out", "report")


@dataclass(frozen=True)
class Group:
    make: Callable[..., Any]


class Commands(typer.Typer):
    """Commands that may take groups, and whose outputs are checked before any work is done."""

    def __init__(self, purpose: str) -> None:
        # Plain help starts faster than Rich's, and leaves square brackets alone.
        super().__init__(
            help=purpose,
            no_args_is_help=True,
            add_completion=False,
            rich_markup_mode=None,
            pretty_exceptions_enable=False,
        )

    def command(self, *names: Any, **settings: Any) -> Callable[[Any], Any]:
        register = super().command(*names, **settings)
        return lambda function: register(_expanded(function))


def _expanded(function: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(function)
    def run(**given: Any) -> None:
        listed = (value if isinstance(value, list) else [value] for name, value in given.items() if name not in OUTPUTS)
        inputs = [value for values in listed for value in values if isinstance(value, Path)]
        check_outputs(map(given.get, OUTPUTS), inputs)
        _call(function, given)

    parameters = _parameters(function)
    run.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return run


def _maker(parameter: inspect.Parameter) -> Callable[..., Any] | None:
    return next((m.make for m in getattr(parameter.annotation, "__metadata__", ()) if isinstance(m, Group)), None)


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A name that occurs twice is one option."""
    found: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        make = _maker(parameter)
        found |= _parameters(make) if make else {name: parameter.replace(kind=parameter.KEYWORD_ONLY)}
    return found


def _call(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    makers = {name: _maker(parameter) for name, parameter in inspect.signature(function).parameters.items()}
    return function(**{name: _call(make, given) if make else given[name] for name, make in makers.items()})
