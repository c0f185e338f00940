"""The tornado chart of a measure."""

from maintlab.core.results import details_of
from maintlab.multistate.analysis.sensitivity import Sensitivity, effect_table
from maintlab.multistate.model.wording import measure_in_words, number_in_words
from maintlab.report.page import COLOURS, Page, Section, figure, literal, page_of

_MOST_BARS = 20


@page_of.register
def _(result: Sensitivity) -> Page:
    top, model = result.derivatives.head(_MOST_BARS), details_of(result)
    measure = measure_in_words(result.measure, model)
    chart = figure("The effect of a 10% change in each number", measure, height=160 + 26 * len(top))
    names = [literal(number_in_words(path, model)) for path in top.index]
    for column, label, colour in (("low", "10% lower", COLOURS[0]), ("high", "10% higher", COLOURS[1])):
        change = top[column] - result.value
        chart.add_bar(y=names, x=change, base=result.value, name=label, orientation="h", marker_color=colour)
    chart.update_layout(barmode="overlay").update_yaxes(autorange="reversed", type="category")
    caution = "The bars extend the exact derivatives in a straight line. For a large change, evaluate the study itself."
    table = effect_table(result, 1_000)
    return Page(details_of(result).name, [str(result.blocks()[0])], [Section("Tornado chart", [caution, chart, table])])
