"""A hidden-state model written as a study, whose inspection is the sensor and whose parameter is the alarm level."""

from maintlab.prognosis.sensors.model import SensorModel, hidden_part
from maintlab.prognosis.study_text import Costs, heading, listed, outcome, renewals, written


def study_text(model: SensorModel, costs: Costs) -> str:
    fitted = hidden_part(model, "A study")
    life = float(fitted.time_to_failure()[0][0])
    states = [f"wear_{index + 1}" for index in range(len(fitted.start))]
    levels = [f"level_{index + 1}" for index in range(fitted.scale.symbols)]
    alarms = [listed([*levels[first:], "failed"]) for first in range(1, len(levels) + 1)]
    meanings = ", ".join(f"{level} below {cut:.3g}" for level, cut in zip(levels[1:], fitted.scale.cuts, strict=True))
    about = (
        f"Written by maintlab from a model of {len(model.histories)} sensor histories. The sensor reports a level of "
        f"{model.indicators.name}: {meanings}. `maintlab optimize` chooses the levels on which to replace the unit."
    )
    fresh = outcome(states, fitted.start)
    lines = [
        *heading(about, "Alarm level of a monitored unit", model.layout, fitted.step, life),
        "parameters:",
        f"  alarm_on: {alarms[max(len(alarms) - 3, 0)]}",
        *costs.parameters(fitted.step, life),
        "",
        "components:",
        "  unit:",
        f"    states: {listed([*states, 'failed'])}",
        f"    initial: {fresh}",
        "    wear:",
        *(f"      {state}: {{stay: {written(law)}}}" for state, law in zip(states, fitted.stay_laws(), strict=True)),
        "",
        "down: {unit: failed}",
        "",
        "inspections:",
        "  sensor:",
        *([f"    cost: {costs.inspection:.12g}"] if costs.inspection else []),
        "    reports:",
        *(
            f"      - {{when: {{unit: {state}}}, then: {outcome(levels, pmf)}}}"
            for state, pmf in zip(states, fitted.symbol_probabilities(), strict=True)
        ),
        "      - {then: failed}",
        "",
        *renewals(f"{{unit: {fresh}}}", "sensor: $alarm_on", states),
        "optimize:",
        "  vary:",
        "    alarm_on:",
        "      among:",
        *(f"        - {alarm}" for alarm in alarms),
        "  minimize: long_run_mean(cost)",
    ]
    return "\n".join(lines) + "\n"
