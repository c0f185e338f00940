"""The tree of commands."""

import importlib
import importlib.util

import typer

from maintlab.cli.common import command_group

app = command_group("Turn a fleet's records into a maintenance plan.")


@app.callback()
def _start(context: typer.Context) -> None:
    if importlib.util.find_spec("maintlab.search.parallel"):
        context.with_resource(importlib.import_module("maintlab.search").showing_progress())


for _name in ("repairs", "rul"):
    if importlib.util.find_spec(f"maintlab.cli.{_name}"):
        app.add_typer(importlib.import_module(f"maintlab.cli.{_name}").app, name=_name)
if importlib.util.find_spec("maintlab.cli.drift"):
    app.command()(importlib.import_module("maintlab.cli.drift").drift)
