"""`maintlab repairs`: from a log of failures and overhauls to overhaul dates."""

from pathlib import Path
from typing import Annotated, Any

import typer

from maintlab.cli import repairs_options as shared
from maintlab.cli.common import (
    Decimal,
    Encoding,
    Json,
    Report,
    Scheduler,
    Seed,
    command_group,
    emit,
    read_options,
    tell,
)
from maintlab.core.errors import InputError
from maintlab.core.files import refuse_overwrite

app = command_group("Repairable units: fit a virtual age model to a failure log, test it, and plan overhauls.")


def _check_outputs(out: Path | None, report: Path | None, inputs: list[object]) -> None:
    """Before the work, so that none is wasted."""
    refuse_overwrite(out, inputs)
    refuse_overwrite(report, inputs)
    if out is not None and report is not None and out.resolve() == report.resolve():
        raise InputError("--out and --report name the same file", "Give each its own", out)


@app.command()
@shared.reads_log
def fit(
    file: shared.File,
    baseline: shared.Baseline = None,
    repair: shared.Repair = "ara-inf",
    preventive: shared.Preventive = None,
    covariates: shared.Covariates = "",
    frailty: shared.Frailty = False,
    fix: shared.Fix = None,
    harmful: shared.Harmful = False,
    intervals: Annotated[
        str | None, typer.Option(metavar="wald|profile", help="By default, profile unless the log is long.")
    ] = None,
    level: Annotated[float, typer.Option(help="The intervals' confidence level.")] = 0.95,
    out: Annotated[Path | None, typer.Option(metavar="MODEL.json", help="Save the fitted model.")] = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Estimate how units wear, and how much each repair and overhaul restores.

    Preventive actions are taken to be perfect (agan) unless --preventive says otherwise.
    """
    from maintlab.repairable.fitting.fit import fit

    _check_outputs(out, report, shared.inputs_of(file))
    model = _model_options(baseline, repair, preventive, covariates, frailty, fix)
    result = fit(file, **model, harmful=harmful, intervals=intervals, level=level)
    if out is not None:
        result.model.save(out)
        tell(f"Model written to {out}")
    emit(result, as_json, report)


def _model_options(
    baseline: str | None,
    repair: str | None,
    preventive: list[str] | None,
    covariates: str,
    frailty: bool,
    fix: list[str] | None,
) -> dict[str, Any]:
    """The options of a fit that were given."""
    given = {"baseline": baseline, "repair": repair, "preventive": shared.effects(preventive)}
    others = {"covariates": covariates, "frailty": frailty, "fixed": shared.values(fix, "--fix")}
    return {name: value for name, value in given.items() if value is not None} | others


@app.command()
@shared.reads_log
def compare(
    file: shared.File,
    baseline: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Baselines to try; weibull by default.")
    ] = None,
    repair: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Repair effects to try; nine by default.")
    ] = None,
    preventive: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Preventive effects to try; agan,ara-1,ara-inf by default. TYPE=EFFECT holds one type's effect.",
        ),
    ] = None,
    covariates: Annotated[str, typer.Option(metavar="A,B", help="Try each model with and without these.")] = "",
    frailty: Annotated[bool, typer.Option("--frailty", help="Try each model with and without a frailty.")] = False,
    harmful: shared.Harmful = False,
    out: Annotated[Path | None, typer.Option(metavar="MODEL.json", help="Save the model with the best AIC.")] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Rank models by AIC and BIC, with likelihood-ratio tests for the nested ones."""
    from maintlab.repairable.fitting.comparison import PREVENTIVES, compare
    from maintlab.search import using_scheduler

    _check_outputs(out, report, shared.inputs_of(file))
    parts = [part for text in preventive or () for part in text.split(",")]
    held = shared.effects([part for part in parts if "=" in part]) or {}
    tried = [held | {"*": effect} for effect in [part for part in parts if "=" not in part] or PREVENTIVES]
    with using_scheduler(scheduler):
        result = compare(
            file,
            baselines=",".join(baseline or ()),
            repairs=",".join(repair or ()),
            preventives=tried if parts else None,
            covariates=covariates,
            frailty=frailty,
            harmful=harmful,
        )
    if out is not None:
        result.best.model.save(out)
        tell(f"Model written to {out}")
    emit(result, as_json, report)


@app.command()
@shared.reads_log
def test(
    file: shared.File,
    baseline: shared.Baseline = None,
    repair: shared.Repair = "ara-inf",
    preventive: shared.Preventive = None,
    covariates: shared.Covariates = "",
    frailty: shared.Frailty = False,
    fix: shared.Fix = None,
    harmful: shared.Harmful = False,
    rival: Annotated[
        str | None, typer.Option(metavar="EFFECT", help="Also test against a model with this repair effect.")
    ] = None,
    rival_baseline: Annotated[str | None, typer.Option(metavar="LAW", help="The rival's baseline.")] = None,
    rival_preventive: Annotated[
        list[str] | None, typer.Option(metavar="[TYPE=]EFFECT", help="The rival's preventive effects.")
    ] = None,
    rival_frailty: Annotated[bool, typer.Option("--rival-frailty", help="Give the rival a frailty.")] = False,
    draws: Annotated[int, typer.Option(metavar="N", help="The number of simulated logs.")] = 499,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Test whether a model could have produced the log, by parametric bootstrap."""
    from maintlab.repairable.simulation.goodness import test
    from maintlab.search import using_scheduler

    _check_outputs(None, report, shared.inputs_of(file))
    with using_scheduler(scheduler):
        result = test(
            file,
            **_model_options(baseline, repair, preventive, covariates, frailty, fix),
            harmful=harmful,
            rival=rival,
            rival_baseline=rival_baseline,
            rival_preventive=shared.effects(rival_preventive),
            rival_frailty=rival_frailty,
            draws=draws,
            seed=seed,
        )
    emit(result, as_json, report)


@app.command()
def simulate(
    model: shared.ModelFile = None,
    settings: shared.Set = None,
    baseline: shared.Baseline = None,
    repair: shared.Repair = None,
    preventive: shared.Preventive = None,
    units: Annotated[int | None, typer.Option(metavar="N", help="How many units; 1 by default.")] = None,
    until: shared.Until = None,
    failures: shared.Failures = None,
    rules: shared.Rules = None,
    vary: shared.Vary = None,
    covariate_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Given covariates: by unit, or paths by unit and time.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(help="Use the small-step method with this step, not exact inversion.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="LOG.csv", help="Write the simulated log.")] = None,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: Decimal = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Simulate a log from a saved model, or from one stated with --set (repairs are then abao by default)."""
    from maintlab.repairable.data.log import Log
    from maintlab.repairable.simulation.logs import simulate

    _check_outputs(out, report, [model, covariate_table])
    result = simulate(
        shared.stated_model(model, settings, baseline, repair, preventive, rules),
        units=units,
        until=until,
        failures=failures,
        rules=rules or (),
        vary=shared.pairs(vary, "--vary", "load=uniform:0,1"),
        covariate_table=covariate_table and Log(covariate_table, options=read_options(None, encoding, decimal, None)),
        step=step,
        seed=seed,
    )
    if out is not None:
        result.save(out)
        tell(f"Log written to {out}")
    emit(result, as_json, report)


@app.command()
@shared.reads_log
def plan(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The log. With --model or --set it may be left out.")
    ] = None,
    *,
    repair_cost: Annotated[float, typer.Option(metavar="COST", help="The whole cost of one failure.")],
    overhaul_cost: Annotated[float, typer.Option(metavar="COST", help="The cost of one overhaul.")],
    model: shared.ModelFile = None,
    settings: shared.Set = None,
    baseline: shared.Baseline = None,
    repair: shared.Repair = None,
    preventive: shared.Preventive = None,
    covariates: shared.Covariates = "",
    frailty: shared.Frailty = False,
    fix: shared.Fix = None,
    overhaul: Annotated[str | None, typer.Option(metavar="TYPE", help="The preventive type to plan.")] = None,
    within: Annotated[
        float | None, typer.Option(metavar="TIME", help="The coming period, for each unit's risk.")
    ] = None,
    life: Annotated[
        float | None, typer.Option(metavar="TIME", help="Plan for this service life, not the long run.")
    ] = None,
    vary: shared.Vary = None,
    redrawn: Annotated[bool, typer.Option("--redrawn", help="Each overhaul draws the covariates afresh.")] = False,
    inspection_cost: Annotated[
        float, typer.Option(metavar="COST", help="The cost of reading a covariate that follows a gamma process.")
    ] = 0.0,
    cycles: Annotated[int, typer.Option(metavar="N", help="Cycles simulated for each cost.")] = 20_000,
    out: Annotated[Path | None, typer.Option(metavar="UNITS.csv", help="Write every unit's risk and date.")] = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find the cheapest overhaul policy, and each unit's risk and overhaul date.

    The log and the two costs are enough: effects that are not given are chosen by AIC.
    """
    from maintlab.repairable.policy.planning import plan
    from maintlab.search import using_scheduler

    _check_outputs(out, report, shared.inputs_of(file, model))
    options = _model_options(baseline, repair, preventive, covariates, frailty, fix)
    if model is not None or settings:
        options |= {"baseline": None, "repair": None, "preventive": None}
        options["model"] = shared.stated_model(model, settings, baseline, repair, preventive)
    with using_scheduler(scheduler):
        result = plan(
            file,
            **options,
            repair_cost=repair_cost,
            overhaul_cost=overhaul_cost,
            overhaul=overhaul,
            within=within,
            life=life,
            vary=shared.pairs(vary, "--vary", "wear=gamma:0.001,8"),
            redrawn=redrawn,
            inspection_cost=inspection_cost,
            cycles=cycles,
            seed=seed,
        )
    if out is not None:
        result.save(out)
        tell(f"Units written to {out}")
    emit(result, as_json, report)


@app.command()
def study(
    model: shared.ModelFile = None,
    settings: shared.Set = None,
    baseline: shared.Baseline = None,
    repair: shared.Repair = None,
    preventive: shared.Preventive = None,
    units: Annotated[str, typer.Option(metavar="N,N", help="One fleet size or several.")] = "10",
    until: shared.Until = None,
    failures: shared.Failures = None,
    rules: shared.Rules = None,
    vary: shared.Vary = None,
    periods: Annotated[str, typer.Option(metavar="A,B", help="Periods at which moving covariates are read.")] = "",
    inspection_cost: Annotated[float, typer.Option(metavar="COST", help="The cost of reading every unit once.")] = 1.0,
    error_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="The cost of one unit of error; finds the best period.")
    ] = None,
    measure: Annotated[str, typer.Option(help="The error: nmse, mean_gap, ks_mean, ks_median or ks_max.")] = "nmse",
    draws: Annotated[int, typer.Option(metavar="N", help="Simulated logs for each fleet size.")] = 200,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Measure the estimates' bias and error for a fleet size, and choose how often to read a covariate."""
    from maintlab.core.options import numbers_in
    from maintlab.repairable.simulation.estimation_study import study
    from maintlab.search import using_scheduler

    _check_outputs(None, report, [model])
    sizes: list[Any] = [int(size) if size.is_integer() else size for size in numbers_in(units, "--units")]
    with using_scheduler(scheduler):
        result = study(
            shared.stated_model(model, settings, baseline, repair, preventive, rules),
            units=sizes,
            until=until,
            failures=failures,
            rules=rules or (),
            vary=shared.pairs(vary, "--vary", "load=jump:1,-1,0,1"),
            periods=numbers_in(periods, "--periods") if periods else (),
            inspection_cost=inspection_cost,
            error_cost=error_cost,
            measure=measure,
            draws=draws,
            seed=seed,
        )
    emit(result, as_json, report)
