"""docs/command-line.md, from the help texts."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import typer

from maintlab.cli.app import app
from tools.markdown import anchor, joined, one_line, table

_HEAD = """
# Command line

`maintlab COMMAND --help` gives the same options as this page, and `maintlab --version` the release.

| Topic | What every command does |
|---|---|
| Output | The answer goes to standard output. Notices, progress and errors go to standard error. |
| JSON | With `--json` the answer is one object, with the notices under `notices`. A number that is infinite or unknown is `null`. |
| Seeds | `--seed` fixes anything random. It is 0 by default, so a command gives the same answer each time, whatever the number of workers. |
| Reports | `--report FILE.html` writes one file that opens offline and repeats the notices. |
| Files | Each is written whole or not at all, and never over an input. |
| Threads | Long jobs use all the cores. The environment variable `MAINTLAB_WORKERS` sets another number. |
| Clusters | `--scheduler ADDRESS` runs the job on a Dask cluster that you have started. Install `maintlab[cluster]`, at the same release, here and on its workers. |
| Resuming | An interrupted search of `optimize` or `plan` resumes when the same command is run again. Progress is kept in `~/.cache/maintlab`, or under `XDG_CACHE_HOME`. |

| Exit status | Meaning |
|---|---|
| 0 | Done |
| 2 | Bad input. The message names the place, the cause and the remedy. |
| 3 | No policy meets the limits, or a calibration misses its targets. The answer is still printed. |
| 130 | Interrupted with Ctrl-C |
"""  # noqa: E501
# An option that this many commands describe alike is explained once.
_SHARED_BY = 4


def _commands(group: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{path}{name} ")
        elif not command.hidden:
            yield path + name, command


def _is_option(parameter: Any) -> bool:
    return bool(parameter.opts[0].startswith("-"))


def _written(parameter: Any) -> str:
    if not _is_option(parameter):
        name = (parameter.metavar or parameter.name.upper()).strip("[]")
        return name if parameter.required else f"[{name}]"
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or 'VALUE'}"


def _row(parameter: Any) -> tuple[str, str]:
    meaning = [one_line(parameter.help)]
    if _is_option(parameter):
        meaning += ["Required."] * parameter.required
        meaning += ["May be repeated."] * (parameter.multiple and "repeat" not in meaning[0])
        if parameter.default not in (None, "") and not parameter.is_flag:
            meaning.append(f"Default: `{parameter.default}`.")
    return f"`{_written(parameter)}`", " ".join(meaning)


def page() -> str:
    commands = dict(_commands(typer.main.get_command(app)))
    shown = {name: [p for p in command.params if not p.hidden] for name, command in commands.items()}
    uses = Counter(_row(p) for parameters in shown.values() for p in parameters if _is_option(p))
    shared: dict[str, tuple[str, str]] = {}
    for row, count in uses.most_common():
        if count >= _SHARED_BY:
            shared.setdefault(row[0].split()[0], row)
    purposes = [(f"[`{name}`](#{anchor(name)})", (c.help or "").partition("\n\n")[0]) for name, c in commands.items()]
    blocks = [_HEAD, "## Commands", table(["Command", "Purpose"], purposes)]
    blocks += ["## Shared options", table(["Option", "Meaning"], sorted(shared.values()))]
    for name, parameters in shown.items():
        usage = " ".join(["maintlab", name, *(_written(p) for p in parameters if not _is_option(p))])
        common = [f"`{p.opts[0]}`" for p in parameters if _row(p) in shared.values()]
        blocks += [f"## {name}", f"`{usage}`: {one_line(commands[name].help)}"]
        blocks.append(table(["Option", "Meaning"], [_row(p) for p in parameters if _row(p) not in shared.values()]))
        blocks.append(f"Also [takes](#shared-options) {', '.join(common)}." if common else "")
    return joined(blocks)
