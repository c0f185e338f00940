"""From studies and a budget to a programme."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maintlab.core import options
from maintlab.core.errors import InputError
from maintlab.core.results import details_of
from maintlab.core.wording import option
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.inference.fitting import Fit, fit_histories
from maintlab.multistate.model.asset import Model, Place
from maintlab.multistate.policy.programme.answers import doubts
from maintlab.multistate.policy.programme.answers.assets import Placing, asset_table
from maintlab.multistate.policy.programme.answers.board import Board, Scenario, strategies
from maintlab.multistate.policy.programme.answers.condition import Gauge
from maintlab.multistate.policy.programme.answers.years import limit_table, year_table
from maintlab.multistate.policy.programme.fleet.assets import Fleet, fleet_of
from maintlab.multistate.policy.programme.fleet.today import today_of
from maintlab.multistate.policy.programme.result import SOON, Programme, ProgrammeDetails
from maintlab.multistate.policy.programme.solving.demands import by_year, problem_of
from maintlab.multistate.policy.programme.solving.solver import Solver
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.build import DRAFT
from maintlab.multistate.study.document import node_of
from maintlab.multistate.study.programme import ProgrammeSection, read_yearly

Amount: TypeAlias = float | str
Source: TypeAlias = StudySource | Fit
MAX_RUNS, MAX_BUDGETS, MAX_STEPS, MAX_YEARS = 100_000, 100, 5_000, 500


@dataclass(frozen=True)
class Questions:
    """The arguments of `programme`, once checked. `budget` is by year, and its last amount goes on."""

    budget: tuple[float, ...]
    budgets: tuple[float, ...] = ()
    target: float | None = None
    poor: str | None = None
    by: int | None = None
    quick: bool = False
    runs: int | None = None
    seed: int = 0
    as_of: Any = None


def programme(
    study: Source | Sequence[Source],
    budget: Amount | Sequence[Amount] | None = None,
    *,
    budgets: Sequence[Amount] = (),
    target: float | str | None = None,
    poor: str | None = None,
    by: int | None = None,
    quick: bool = False,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> Programme:
    """Spend a budget: choose which assets get which work, in which year.

    Parameters
    ----------
    study : Study, Fit, path or dict, or a list of them
        A study with records. One that has `fit` in it is fitted first. Several share one budget.
    budget : number, str or list, optional
        What work may cost in a year, such as 2e6 or "2 million"; or an amount for each year, of which the last goes
        on. By default the study's `programme.budget`.
    budgets : list, optional
        Other yearly budgets to compare, each with its own lower bound. By default a few around the one given.
    target : float or str, optional
        A share of the fleet in poor condition, such as 0.1 or "10%". The result gives the budget that reaches it.
    poor : str, optional
        The state from which an asset counts as poor. By default that which is called poor, or the worst third.
    by : int, optional
        In how many years the target is to be reached, and the budgets are compared. By default 10.
    quick : bool
        Leave out the rival strategies, and any budget or target that was not asked for.
    records : path or DataFrame, optional
        A table to use in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`.
    runs : int, optional
        How many futures to simulate. By default enough to know the cost to about 0.25%.
    seed : int
        Fixes the futures. Programmes with one seed meet the same luck, so their costs can be compared closely.

    Returns
    -------
    Programme
        This year's work, the years that follow, and how far its cost can be from the least possible.

    References
    ----------
    Hawkins (2003) and Adelman and Mersereau (2008), on Lagrangian relaxation of weakly coupled decision processes.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("bridges")
    >>> result = maintlab.programme("bridges/bridges.yaml", budget=1_000_000, quick=True, runs=16)
    >>> bool(result.work["cost"].sum() <= 1_000_000), result.lower_bound < result.cost_high
    (True, True)
    """
    sources: list[Any] = list(study) if isinstance(study, list | tuple) else [study]
    if not sources or (records is not None and len(sources) > 1):
        raise InputError("Give one study, or several that name their own records", f"Leave out {option('records')}")
    studies = load_studies([each.study if isinstance(each, Fit) else each for each in sources], parameters)
    models = [parsed(each).model for each in studies]
    target, poor = _read_target(target, poor)
    questions = Questions(
        budget_of(studies, budget),
        tuple(_amounts(each, "budgets", models[0])[0] for each in _listed(budgets)),
        target,
        poor,
        None if by is None else options.count(by, "by", 1, max(_years(model) for model in models) - 1),
        bool(quick),
        None if runs is None else options.count(runs, "runs", 2, MAX_RUNS),
        options.seed_of(seed),
    )
    prepared = [_fitted(*pair, records, questions.seed) for pair in zip(sources, studies, strict=True)]
    inputs = [records, *(path for each in studies for path in parsed(each).inputs)]
    return programme_of([pair for pair, _ in prepared], questions, [n for _, said in prepared for n in said], inputs)


def load_studies(sources: Sequence[Any], parameters: Mapping[str, Any] | None) -> list[Study]:
    """Each parameter goes to the studies that have it."""
    studies, given = [load_study(source) for source in sources], dict(parameters or {})
    stray = {name for name in given if not any(name in each.parameters for each in studies)}
    return [
        load_study(each, {k: v for k, v in given.items() if k in stray or k in each.parameters}) for each in studies
    ]


def _listed(budgets: Any) -> list[Any]:
    found = list(budgets) if np.iterable(budgets) and not isinstance(budgets, str) else [budgets]
    if len(found) > MAX_BUDGETS:
        raise InputError(
            f"{option('budgets')} has more than the limit of {MAX_BUDGETS}", "Give fewer", argument="budgets"
        )
    return found


def _years(model: Model) -> int:
    return int(round((model.horizon - 1) / (model.clock.steps_per_year or 1), 9)) + 1


def _amounts(given: Any, argument: str, model: Model) -> tuple[float, ...]:
    try:
        each = [str(item) for item in given] if np.iterable(given) and not isinstance(given, str) else [str(given)]
        return read_yearly(node_of(each, Place()), model)
    except InputError as error:
        cause = f"{option(argument, given if isinstance(given, str | int | float) else None)} cannot be used"
        remedy = "Give an amount of 0 or more for each year, such as 2000000 or '2 million'"
        raise InputError(
            f"{cause}: {error.cause.partition(': ')[2] or error.cause}", remedy, argument=argument
        ) from None


def budget_of(studies: Sequence[Study], budget: Any) -> tuple[float, ...]:
    """The budget given, or else the studies' own. Refuses a study for which no programme can be made."""
    for study in studies:
        _check_study(study)
    models = [parsed(study).model for study in studies]
    if len({model.currency for model in models} - {None}) > 1 or len({model.name for model in models}) < len(models):
        raise InputError("Studies that share a budget need one `currency`, and each its own `name`", "Change them so")
    if budget is not None:
        return _amounts(budget, "budget", models[0])
    written = {section.budget for study in studies if (section := parsed(study).programme) and section.budget}
    if len(written) != 1:
        cause = "The studies give different budgets, and are to share one" if written else "No budget is given"
        remedy = (
            f"Give {option('budget', 2_000_000)}, or write `programme: {{budget: 2_000_000 per year}}` in the study"
        )
        raise InputError(cause, remedy, models[0].file, argument="budget")
    return written.pop()


def _check_study(study: Study) -> None:
    model, place = parsed(study).model, parsed(study).place
    if model.clock.steps_per_year is None:
        raise place.error(f"A step of {model.clock.text(1)} is not a time", "A yearly budget needs a `step` of time")
    if model.clock.steps_per_year < 0.999:
        raise place.error(f"A step of {model.clock.text(1)} is longer than a budget's year", "Use a `step` of 1 year")
    if model.horizon > MAX_STEPS or _years(model) > MAX_YEARS:
        cause = f"A programme can have at most {MAX_STEPS:,} steps and {MAX_YEARS} years"
        raise place.error(cause, "Use a longer `step` or a shorter `horizon`")
    if not model.actions:
        raise place.error("The study has no work to choose from", "Add `actions`, with their costs and effects")


def _read_target(target: float | str | None, poor: str | None) -> tuple[float | None, str | None]:
    poor = None if poor is None else str(poor)
    if isinstance(target, str):
        if not (match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(%?)\s*(.*?)\s*", target)):
            raise InputError(f"{option('target', target)} is not a share", "Write it as in '10%'", argument="target")
        target, poor = float(match[1]) / (100 if match[2] else 1), match[3] or poor
    return None if target is None else options.number(target, "target", 0, 1), poor


def _fitted(
    source: Source, study: Study, records: Records | None, seed: int
) -> tuple[tuple[Study, Histories], list[str]]:
    if isinstance(source, Fit) and records is None:
        return (study, details_of(source).histories), list(source.notices)
    histories = read_histories(study, records)
    if not parsed(study).model.unknown_slots:
        return (study, histories), []
    fit = fit_histories(study, histories, seed=seed)
    return (fit.study, details_of(fit).histories), list(fit.notices)


def _fleet(study: Study, histories: Histories, as_of: Any) -> Fleet:
    own = parsed(with_typical(study, histories))
    model, section = own.known_model(), own.programme or ProgrammeSection()
    return fleet_of(model, section, today_of(model, histories, section.weight, as_of))


@no_simulation()
def programme_of(
    studies: Sequence[tuple[Study, Histories]],
    asked: Questions,
    said: Sequence[str] = (),
    inputs: Sequence[object] = (),
) -> Programme:
    """The programme of fitted studies. `said` are notices to pass on, and `inputs` the files that were read."""
    fleets = [_fleet(*pair, asked.as_of) for pair in studies]
    problem, gauge = problem_of(fleets), Gauge.of(fleets, asked.poor)
    solver = Solver(problem, asked.seed, asked.runs)
    solution = solver.solve(by_year(asked.budget, problem.years))
    board = Board.of(solver, gauge, asked.by or min(10, problem.years - 1), solution)
    scenarios, targets = _for_the_board(board, board.own(solution), asked)
    needed = (unlimited := solver.cautious(solver.unlimited, solution.caution)).offers_today()[0]
    placings = [Placing(solution, needed, index) for index in range(len(fleets))]
    assets, conflicts = asset_table(placings, SOON), doubts.conflicts(solution, placings)

    warnings = [*conflicts, *(DRAFT for fleet in fleets if DRAFT in fleet.model.notices)]
    warnings += [
        *doubts.warnings(solution, placings, feasible=not conflicts),
        *(w for f in fleets for w in f.today.warnings),
    ]
    notices = [
        *said,
        *(n for f in fleets for n in (*f.model.notices, *f.today.notices)),
        *doubts.notices(solution, placings),
    ]
    if any(budget < board.least for budget in asked.budgets):
        notices.append(f"Budgets below {problem.amount_in_words(0, board.least)} cannot pay for the committed work.")
    details = ProgrammeDetails(
        name=" and ".join(fleet.model.name for fleet in fleets),
        currency=next((fleet.model.currency for fleet in fleets if fleet.model.currency), None),
        moment=fleets[0].today.moment,
        by=board.by,
        poor=gauge.poor_in_words,
        whole=gauge.whole_in_words,
        discounted=any(fleet.model.discount for fleet in fleets),
        yearly=all(math.isclose(fleet.model.clock.steps_per_year or 0, 1, rel_tol=1e-3) for fleet in fleets),
        runs=len(solution.futures.left),
        exact_bound=solution.bound.exact,
        sees_all=all(fleet.is_seen for fleet in fleets),
        chances=np.concatenate([placing.chances() for placing in placings])[assets.index],
        inputs=inputs,
    )
    cost, error, years = solution.futures.cost, solution.futures.error, year_table(solution, gauge)
    rivals = strategies(solver, solution, unlimited, rivals=not asked.quick)
    return Programme(
        cost, cost - error, cost + error, solution.bound.value, assets.reset_index(drop=True), years,
        limit_table(solution), rivals, *_budget_tables(scenarios, years, board.by), targets,
        tuple(conflicts), tuple(dict.fromkeys(warnings)), tuple(dict.fromkeys([*warnings, *notices])), details,
    )  # fmt: skip


def _for_the_board(board: Board, own: Scenario, asked: Questions) -> tuple[list[Scenario], pd.DataFrame]:
    others = asked.budgets or (() if asked.quick else board.usual_budgets(own.budget))
    scenarios = board.run(others, [own], with_bound=bool(asked.budgets))
    targets = (
        board.targets(own, asked.target)[: (asked.target is not None) if asked.quick else None] if board.by else []
    )
    return scenarios, board.budgets_for(targets, scenarios)


def _budget_tables(scenarios: Sequence[Scenario], years: pd.DataFrame, by: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = [
        {"budget": s.budget, "cost": s.cost, "cost_low": s.cost - s.error, "cost_high": s.cost + s.error}
        | {"lower_bound": s.bound, **s.condition.iloc[by].to_dict()}
        for s in scenarios
    ]
    each = [
        pd.DataFrame({"budget": s.budget, "year": years["year"], **s.condition.to_dict("series")}) for s in scenarios
    ]
    return pd.DataFrame(rows), pd.concat(each, ignore_index=True)


def amounts_in(text: str) -> list[str]:
    """The amounts of a list such as [1m, 2m], where a comma before exactly three digits may part thousands."""
    return [re.sub(",", "", part).strip() for part in re.split(r",(?!\d{3}(?:,|\s*$))", text.strip().strip("[]"))]
