"""How a message names an option or a command: as Python code in Python, and as a flag on the command line.

Call `option` and `command` when the message is made, never in a module's constant.
"""

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

READ_OPTIONS = ("sheet", "encoding", "decimal", "dates")
# The arguments whose flag is not their own name.
_FLAGS = {
    "actions": "action",
    "baselines": "baseline",
    "fixed": "fix",
    "measures": "measure",
    "parameters": "set",
    "preventives": "preventive",
    "readings": "reading",
    "repairs": "repair",
    "rules": "rule",
}
_SINGULAR = {"are": "is", "were": "was", "have": "has"}
_FOLDERS = re.compile(
    r"(?<![^\s'\"`(])(?:/|[A-Za-z]:[\\/]|\.\.?[\\/])(?:[^\s:\\/][^\n:\\/`]{0,100}[\\/])*?"
    r"(?=[^\n:\\/`]{1,200}?\.(?i:csv|tsv|txt|dat|gz|xls[xmb]?|ods|parquet|ya?ml|json)\b(?![\\/]))(?=\S)"
)
# One setting for the process, not a context variable, which worker threads would not inherit.
_naming_flags = [False]


@contextmanager
def naming_flags(flags: bool = True) -> Iterator[None]:
    """Within the block, messages name flags and shell commands."""
    _naming_flags.append(flags)
    try:
        yield
    finally:
        _naming_flags.pop()


def either(python: str, shell: str) -> str:
    """One of two wordings, for the few things that Python and the command line do in different ways."""
    return shell if _naming_flags[-1] else python


def option(argument: str, value: object = None) -> str:
    """An argument, and a Python value for it if one is given: `time_unit='km'`, or --time-unit km."""
    return either(f"`{_keyword(argument, value)}`", _flag(argument, value))


def command(name: str, *inputs: object, **options: object) -> str:
    """A command, such as "repairs fit": `maintlab.repairs.fit('log.csv')`, or `maintlab repairs fit log.csv`."""
    arguments = ", ".join([*(repr(str(given)) for given in inputs), *(_keyword(*item) for item in options.items())])
    words = [*(shlex.quote(str(given)) for given in inputs), *(_flag(*item) for item in options.items())]
    function = ".".join(["maintlab", *name.split()]) + (f"({arguments})" if arguments else "")
    return f"`{either(function, ' '.join(['maintlab', name, *words]))}`"


def counted(number: float, noun: str, verb: str = "") -> str:
    """A number with its noun, as in "1 unit" or "3 units", and then the `verb`, given as are, were or have."""
    if number == 1:
        return f"1 {noun} {_SINGULAR.get(verb, verb)}".rstrip()
    return f"{number:,.0f} {noun}s {verb}".rstrip()


def without_folders(text: str) -> str:
    """Text for other people to read: files go by their names, not by their places on the author's machine."""
    return _FOLDERS.sub("", text)


def _keyword(argument: str, value: object) -> str:
    keyword = f"{argument}={'' if value is None else repr(value)}"
    return f"options=ReadOptions({keyword})" if argument in READ_OPTIONS else keyword


def _flag(argument: str, value: object) -> str:
    flag = "--" + _FLAGS.get(argument, argument).replace("_", "-")
    if value is None or value is True:
        return flag
    if value is False:
        return _flag(f"no_{argument}", None)
    if isinstance(value, Mapping):
        return " ".join(_flag(argument, f"{name}={item}") for name, item in value.items())
    return f"{flag} {shlex.quote(','.join(map(str, value)) if isinstance(value, list | tuple) else str(value))}"
