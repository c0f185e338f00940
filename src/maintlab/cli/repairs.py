"""`maintlab repairs`: from a log of failures and overhauls to overhaul dates."""

from pathlib import Path
from typing import Annotated, Any

import typer

import maintlab
from maintlab.cli import repairs_options as shared
from maintlab.cli.common import Decimal, Emit, Encoding, OnCluster, Seed, flag
from maintlab.cli.groups import Commands
from maintlab.core.options import numbers_in

app = Commands("Repairable units: fit a model to a failure log, rank units by risk, and plan overhauls.")
_PREVENTIVES = "Preventive effects to try; agan,ara-1,ara-inf by default. TYPE=EFFECT holds one type's effect."


@app.command()
def fit(
    *,
    file: shared.File,
    fitting: shared.Fitting,
    fixed: shared.Fixed,
    harmful: shared.Harmful = False,
    intervals: Annotated[
        str | None, typer.Option(metavar="wald|profile", help="By default, profile unless the log is long.")
    ] = None,
    level: Annotated[float, typer.Option(help="The intervals' confidence level.")] = 0.95,
    out: Annotated[Path | None, typer.Option(metavar="MODEL.json", help="Save the fitted model.")] = None,
    emit: Emit,
    by: shared.By,
    reading: shared.ObservedLog,
) -> None:
    """Estimate how units wear, and how much each repair and overhaul restores.

    Repairs are ara-inf and preventive actions perfect (agan), unless --repair and --preventive say otherwise.
    """
    by.refuse_model(out)
    given = {"fixed": fixed, "harmful": harmful, "intervals": intervals, "level": level}
    result = by(maintlab.repairs.fit, file, **fitting, **given, **reading)
    emit(result, out, lambda path: result.model.save(path), "Model")


@app.command()
def compare(
    *,
    file: shared.File,
    baseline: Annotated[list[str] | None, flag("--baseline", "A,B", "Baselines to try; weibull by default.")] = None,
    repair: Annotated[list[str] | None, flag("--repair", "A,B", "Repair effects to try; nine by default.")] = None,
    preventive: Annotated[list[str] | None, flag("--preventive", "A,B", _PREVENTIVES)] = None,
    covariates: Annotated[str, typer.Option(metavar="A,B", help="Try each model with and without these.")] = "",
    frailty: Annotated[bool, typer.Option("--frailty", help="Try each model with and without a frailty.")] = False,
    harmful: shared.Harmful = False,
    out: Annotated[Path | None, typer.Option(metavar="MODEL.json", help="Save the model with the best AIC.")] = None,
    _: OnCluster,
    emit: Emit,
    by: shared.By,
    reading: shared.ObservedLog,
) -> None:
    """Rank models by AIC and BIC, with likelihood-ratio tests for the nested ones."""
    from maintlab.repairable.fitting.comparison import PREVENTIVES

    by.refuse_model(out)
    parts = [part for text in preventive or () for part in text.split(",")]
    held = shared.effects([part for part in parts if "=" in part]) or {}
    tried = [held | {"*": effect} for effect in [part for part in parts if "=" not in part] or PREVENTIVES]
    result = by(
        maintlab.repairs.compare,
        file,
        baselines=",".join(baseline or ()),
        repairs=",".join(repair or ()),
        preventives=tried if parts else None,
        covariates=covariates,
        frailty=frailty,
        harmful=harmful,
        **reading,
    )
    emit(result, out, lambda path: result.best.model.save(path), "Model")


@app.command()
def test(
    *,
    file: shared.File,
    fitting: shared.Fitting,
    fixed: shared.Fixed,
    harmful: shared.Harmful = False,
    rival: Annotated[
        str | None, flag("--rival", "EFFECT", "Also test against a model with this repair effect.")
    ] = None,
    rival_baseline: Annotated[str | None, typer.Option(metavar="LAW", help="The rival's baseline.")] = None,
    rival_preventive: Annotated[
        list[str] | None, typer.Option(metavar="[TYPE=]EFFECT", help="The rival's preventive effects.")
    ] = None,
    rival_frailty: Annotated[bool, typer.Option("--rival-frailty", help="Give the rival a frailty.")] = False,
    draws: Annotated[int, typer.Option(metavar="N", help="The number of simulated logs.")] = 499,
    seed: Seed = 0,
    _: OnCluster,
    emit: Emit,
    by: shared.By,
    reading: shared.ObservedLog,
) -> None:
    """Test whether a model could have produced the log, by parametric bootstrap."""
    result = by(
        maintlab.repairs.test,
        file,
        **fitting,
        fixed=fixed,
        harmful=harmful,
        rival=rival,
        rival_baseline=rival_baseline,
        rival_preventive=shared.effects(rival_preventive),
        rival_frailty=rival_frailty,
        draws=draws,
        seed=seed,
        **reading,
    )
    emit(result)


@app.command()
def simulate(
    *,
    fleet: shared.SimulatedFleet,
    units: Annotated[int | None, typer.Option(metavar="N", help="How many units; 1 by default.")] = None,
    covariate_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Given covariates: by unit, or paths by unit and time.")
    ] = None,
    step: Annotated[float | None, typer.Option(help="Use the small-step method with this step.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="LOG.csv", help="Write the simulated log.")] = None,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: Decimal = None,
    emit: Emit,
) -> None:
    """Simulate a log from a saved model, or from one stated with --set (repairs are then abao by default)."""
    options = maintlab.ReadOptions(encoding=encoding, decimal=decimal)
    result = maintlab.repairs.simulate(
        **fleet, units=units, covariate_table=covariate_table, step=step, seed=seed, options=options
    )
    emit(result, out, what="Log")


@app.command()
def plan(
    *,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The log. With --model or --set it may be left out.")
    ] = None,
    repair_cost: Annotated[float, typer.Option(metavar="COST", help="The whole cost of one failure.")],
    overhaul_cost: Annotated[float, typer.Option(metavar="COST", help="The cost of one overhaul.")],
    modelling: shared.GivenOrFitted,
    fixed: shared.Fixed,
    overhaul: shared.Overhaul = None,
    within: Annotated[float | None, flag("--within", "TIME", "The coming period, for each unit's risk.")] = None,
    life: shared.Life = None,
    vary: shared.Vary = None,
    redrawn: Annotated[bool, typer.Option("--redrawn", help="Each overhaul draws the covariates afresh.")] = False,
    inspection_cost: Annotated[
        float, typer.Option(metavar="COST", help="The cost of reading a covariate that follows a gamma process.")
    ] = 0.0,
    currency: Annotated[str | None, typer.Option(metavar="SIGN", help="Shown with costs, such as $ or EUR.")] = None,
    cycles: Annotated[int, typer.Option(metavar="N", help="Cycles simulated for each cost.")] = 20_000,
    out: Annotated[Path | None, typer.Option(metavar="UNITS.csv", help="Write every unit's risk and date.")] = None,
    seed: Seed = 0,
    _: OnCluster,
    emit: Emit,
    by: shared.By,
    reading: shared.ObservedLog,
) -> None:
    """Find the cheapest overhaul policy, and each unit's risk and overhaul date.

    The log and the two costs are enough: effects that are not given are chosen by AIC.
    """
    result = by(
        maintlab.repairs.plan,
        file,
        **modelling,
        fixed=fixed,
        repair_cost=repair_cost,
        overhaul_cost=overhaul_cost,
        overhaul=overhaul,
        within=within,
        life=life,
        vary=shared.laws(vary),
        redrawn=redrawn,
        inspection_cost=inspection_cost,
        currency=currency,
        cycles=cycles,
        seed=seed,
        **reading,
    )
    emit(result, out, what="Units")


@app.command()
def rank(
    *,
    file: shared.File,
    covariates: Annotated[
        str | None,
        flag("--covariates", "A,B|none", "By default, the register's material, diameter, make and the like."),
    ] = None,
    repair: shared.Repair = None,
    preventive: shared.Preventive = None,
    within: Annotated[float | None, flag("--within", "TIME", "The coming period; a year if the log has dates.")] = None,
    check_from: Annotated[
        str | None, flag("--check-from", "TIME|none", "Judge the ranking on the failures after this time.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="UNITS.csv", help="Write every unit's rank and risk.")] = None,
    emit: Emit,
    by: shared.By,
    reading: shared.ObservedLog,
) -> None:
    """Rank units by their risk of failing, and show how well that would have worked in the past.

    Give the fleet with --register. With a length, units are ranked by risk for their length.
    """
    given = {"covariates": covariates, "repair": repair, "preventive": shared.effects(preventive)}
    emit(by(maintlab.repairs.rank, file, **given, within=within, check_from=check_from, **reading), out, what="Units")


@app.command()
def study(
    *,
    fleet: shared.SimulatedFleet,
    units: Annotated[str, typer.Option(metavar="N,N", help="One fleet size or several.")] = "10",
    periods: Annotated[str, typer.Option(metavar="A,B", help="Periods at which moving covariates are read.")] = "",
    inspection_cost: Annotated[float, typer.Option(metavar="COST", help="The cost of reading every unit once.")] = 1.0,
    error_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="The cost of one unit of error; finds the best period.")
    ] = None,
    measure: Annotated[str, typer.Option(help="The error: nmse, mean_gap, ks_mean, ks_median or ks_max.")] = "nmse",
    draws: Annotated[int, typer.Option(metavar="N", help="Simulated logs for each fleet size.")] = 200,
    seed: Seed = 0,
    _: OnCluster,
    emit: Emit,
) -> None:
    """Measure the estimates' bias and error for a fleet size, and choose how often to read a covariate."""
    sizes: list[Any] = [int(size) if size.is_integer() else size for size in numbers_in(units, "units")]
    result = maintlab.repairs.study(
        **fleet,
        units=sizes,
        periods=numbers_in(periods, "periods") if periods else (),
        inspection_cost=inspection_cost,
        error_cost=error_cost,
        measure=measure,
        draws=draws,
        seed=seed,
    )
    emit(result)
