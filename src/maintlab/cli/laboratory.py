"""The commands that compare, calibrate, question and export a study."""

from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import NO_POLICY, Emit, flag
from maintlab.cli.study_options import AsOf, Method, OpenStudy, RecordsFile

_Text = str | None
_Texts = list[str] | None


def compare(
    *,
    study: OpenStudy,
    reference: Annotated[
        _Text, flag("--reference", "NAME", "The scenario to compare with; by default the study as it stands.")
    ] = None,
    measures: Annotated[
        _Texts, flag("--measure", "FORMULA", "Compare this, in place of figures, cost and availability.")
    ] = None,
    method: Method,
    emit: Emit,
) -> None:
    """Compare a study's scenarios with a reference."""
    emit(maintlab.compare(study, reference=reference, measures=measures or (), **method))


def calibrate(
    *,
    study: OpenStudy,
    out: Annotated[Path | None, flag("--out", "CALIBRATED.yaml", "Write the calibrated study.")] = None,
    method: Method,
    emit: Emit,
) -> None:
    """Adjust uncertain parameters to reproduce known figures. The status is 3 if a target is not reached."""
    result = maintlab.calibrate(study, **method)
    emit(result, out, what="Calibrated study" if result.reached else "Nearest study")
    if not result.reached:
        raise typer.Exit(NO_POLICY)


def query(
    *,
    study: OpenStudy,
    holds: Annotated[
        _Texts, flag("--holds", "'TIMES: CONDITION'", "Such as '1 to 5 years: up' or '6 years: {part: worn}'.")
    ] = None,
    readings: Annotated[_Texts, flag("--reading", "'TIME: READINGS'", "Such as '2 years: {survey: worn}'.")] = None,
    actions: Annotated[_Texts, flag("--action", "'TIME: ACTIONS'", "Such as '2 years: repair'.")] = None,
    asset: Annotated[_Text, flag("--asset", "NAME", "Take this asset's history from the records.")] = None,
    records: RecordsFile = None,
    as_of: AsOf = None,
    ahead: Annotated[_Text, flag("--ahead", "DURATION", "How far to predict; by default the horizon.")] = None,
    unmaintained: Annotated[bool, flag("--unmaintained", None, "Do nothing from now on.")] = False,
    emit: Emit,
) -> None:
    """Give MTTF, MTBF and MTTR, the chance of a sequence of states, or one asset's state and remaining life."""
    result = maintlab.query(
        study,
        holds=holds,
        readings=readings,
        actions=actions,
        asset=asset,
        records=records,
        as_of=as_of,
        ahead=ahead,
        maintained=not unmaintained,
    )
    emit(result)


def export(
    *,
    study: OpenStudy,
    out: Annotated[Path, flag("--out", "FILE", "The file to write.")],
    to: Annotated[
        str, flag("--to", "bifxml|symbolic", "A two-slice Bayesian network, or polynomials for SymPy.")
    ] = "bifxml",
    emit: Emit,
) -> None:
    """Write a small study as a Bayesian network, or its one-step update as polynomials."""
    emit(maintlab.export(study, to=to), out, what="Export")
