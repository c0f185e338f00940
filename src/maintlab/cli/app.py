"""The tree of commands."""

from typing import Annotated

import typer

import maintlab
from maintlab.cli import drift, init, laboratory, life, programme, repairs, rul, serve, studies, watch
from maintlab.cli.groups import Commands
from maintlab.core.wording import naming_flags
from maintlab.search import showing_progress

app = Commands("Turn a fleet's records into a maintenance plan. To begin: maintlab example")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"maintlab {maintlab.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    context.with_resource(showing_progress())
    context.with_resource(naming_flags())


for command in (
    serve.serve,
    studies.example,
    init.init,
    studies.check,
    studies.plan,
    studies.fit,
    studies.validate,
    studies.forecast,
    studies.evaluate,
    studies.optimize,
    studies.worklist,
    programme.programme,
    studies.sensitivity,
    studies.simulate,
    laboratory.compare,
    laboratory.calibrate,
    laboratory.query,
    laboratory.export,
    watch.watch,
    drift.drift,
    init.schema,
):
    app.command()(command)
repairs.app.command("watch")(watch.watch_repairs)
app.add_typer(life.app, name="life")
app.add_typer(repairs.app, name="repairs")
app.add_typer(rul.app, name="rul")
