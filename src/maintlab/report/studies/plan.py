"""The page of a whole plan."""

from maintlab.core.results import details_of
from maintlab.multistate.forecasting.forecast import forecast_headline
from maintlab.multistate.model.wording import value_in_words
from maintlab.multistate.policy.search.optimum import chance_in_words
from maintlab.multistate.study import parsed
from maintlab.report.page import Page, Section, page_of
from maintlab.report.studies.diagram import model_blocks
from maintlab.report.studies.forecasts import forecast_blocks, validation_blocks
from maintlab.report.studies.policy import condition_blocks, cost_blocks, headline, trade_off_blocks
from maintlab.report.studies.records import fit_blocks, worklist_blocks
from maintlab.report.studies.risk_based import risk_based_headlines, risk_based_sections
from maintlab.workflows.plan.planning import IGNORES_THE_BUDGET, Plan, decision_in_words


def _headlines(plan: Plan) -> list[tuple[str, str]]:
    if plan.risk_based is not None:
        return risk_based_headlines(plan.risk_based)
    if (search := plan.optimization) is None:
        return []
    model, first, uncertainty = (
        parsed(plan.study).model,
        details_of(search).problem.objectives[0],
        details_of(plan).uncertainty,
    )
    name, (error, gain_error) = first.formula.text, uncertainty.errors if uncertainty else (0.0, 0.0)
    best, current = (policy.measures[name] for policy in (search.best, search.current))
    gain = first.sign * (current - best)
    change = "Gain on the current policy" if gain >= 0 else "Price of meeting the limits"
    found = [
        headline(name, best, model, error or None),
        ("Under the current policy", value_in_words(name, current, model, max(error, gain_error) or None)),
        (change, value_in_words(name, abs(gain), model, gain_error or None)),
    ]
    if uncertainty is not None and uncertainty.chance is not None:
        found.append(("Chance of meeting the limits", chance_in_words(uncertainty.chance)))
    return found


@page_of.register
def _(result: Plan) -> Page:
    search, details, policies, long_run = result.optimization, details_of(result), {"chosen": result.evaluation}, False
    if search is not None:
        long_run = any(measure.long_run for measure in details_of(search).problem.objectives[0].formula.measures())
        policies |= {"current": details.current} if search.best.parameters != search.current.parameters else {}
    future = result.forecast
    as_now = future.what_if(details.current.study) if future and "current" in policies else None
    start = "The horizon starts from the study's `initial` states."
    contents = {
        **(risk_based_sections(result.risk_based) if result.risk_based else {}),
        "The fleet from today": future
        and [forecast_headline(future, chosen=True), *forecast_blocks(future, as_now, 5)],
        "Condition over time": None if future else [start, *condition_blocks(policies)],
        "Cost against risk": search and trade_off_blocks(search),
        "Cost breakdown": cost_blocks(policies, long_run=long_run),
        "Groups of the fleet": details.grouping and [details.grouping.in_table()],
        "How well it forecasts": result.validation
        and [result.validation.verdict, *validation_blocks(result.validation)],
        "The model": model_blocks(parsed(result.study).model),
        "The fit against the data": result.fit and fit_blocks(result.fit),
        "Worklist": result.worklist and worklist_blocks(result.worklist),
    }
    sections = [Section(title, blocks) for title, blocks in contents.items() if blocks]
    title = f"Maintenance plan: {result.study.name}"
    if result.programme is None:
        return Page(title, decision_in_words(result), sections, _headlines(result), result.warnings)
    budgeted, rules = page_of(result.programme), [IGNORES_THE_BUDGET, *decision_in_words(result)]
    sections = [*budgeted.sections, Section("The policy without a budget", rules), *sections]
    return Page(title, budgeted.lead, sections, budgeted.headlines, result.warnings)
