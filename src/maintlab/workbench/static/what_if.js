// What if: move the policy, a cost, a limit or the budget, and see the change against the current policy.

import { AMBER, BLUE, GREY, INK, ORANGE, SHARES, chart, conditionAreas, draw, literal } from "./charts.js";
import { outdated } from "./answer.js";
import { button, capital, commandCard, figures, fill, h, table } from "./dom.js";
import { entryOf, written } from "./form.js";

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

// Calls `work` now or, if it is still at work, once more when it ends.
function latest(work) {
  let isBusy = false, isWanted = false;
  return async () => {
    isWanted = true;
    if (isBusy) return;
    isBusy = true;
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      isBusy = false;
    }
  };
}

// A slider and an entry that move together. `field` holds the value being tried, and `usual` is the study's own.
function control(field, usual, move) {
  const id = `try-${field.id}`, label = h("label", { for: id }, capital(field.label), field.hint && h("span.soft", {}, ` ${field.hint}`));
  const moved = value => {
    element.classList.toggle("moved", !same(value, written(usual, usual.value)));
    move(field.id, value);
  };
  let parts;
  if (field.is_ordered) {
    const shown = h("output", { for: id }), at = field.choices.findIndex(choice => same(choice.value, field.value));
    const say = () => {
      shown.textContent = field.choices[slider.value].label;
      slider.setAttribute("aria-valuetext", shown.textContent);
    };
    const slider = h("input", { type: "range", id, min: 0, max: field.choices.length - 1, value: at, oninput: () => { say(); moved(field.choices[slider.value].value); } });
    say();
    parts = [h("div.top", {}, label, shown), slider];
  } else if (field.type === "number") {
    const top = 3 * Math.max(usual.value ?? 0, (field.value ?? 0) / 2);
    const slide = () => { entry.value = slider.value; moved(read()); };
    const slider = top > 0 && h("input", { type: "range", min: 0, max: top, step: 10 ** (Math.floor(Math.log10(top / 3)) - 1), value: field.value ?? top, "aria-label": `Slide ${field.label}`, oninput: slide });
    const [entry, read] = entryOf({ ...field, suffixes: [] }, { id, onchange: () => { if (slider) slider.value = entry.value; moved(read()); } });
    const unit = field.unit || (field.suffix && field.suffixes.find(choice => choice.value === field.suffix)?.label);
    parts = [h("div.top", {}, h("span", {}, label, unit && h("span.soft", {}, ` (${unit})`)), entry), slider];
  } else {
    const [entry, read] = entryOf(field, { id, onchange: () => moved(read()) });
    parts = [h("div.top", {}, label), entry];
  }
  const element = h("div.control", { class: !same(field.value, usual.value) && "moved" }, parts);
  return element;
}

function drawFuture(condition, spending, { future, baseline }) {
  const worst = baseline.states.at(-1), x = { title: { text: future.time_label } };
  const before = { mode: "lines", line: { color: INK, dash: "dot", width: 2 } };
  draw(condition, [...conditionAreas(future.time, future.states),
    { ...before, x: baseline.time, y: worst.values.map(share => 1 - share), showlegend: false, hoverinfo: "skip" }], { ...SHARES, x, height: 260 });
  draw(spending, [
    { type: "bar", x: future.cost_time, y: future.cost, name: "being tried", marker: { color: BLUE }, hovertemplate: "%{y:,.3~r}" },
    { ...before, x: baseline.cost_time, y: baseline.cost, name: "current policy", line: { ...before.line, shape: "hvh" }, hovertemplate: "%{y:,.3~r}" },
  ], { x, y: { rangemode: "tozero" }, hovermode: "x unified", height: 260 });
}

function drawFront(element, front, tried) {
  const trace = (name, points, marker) => ({
    name, mode: "markers", marker, x: points.map(point => point.risk), y: points.map(point => point.cost),
    customdata: points.map(point => front.points.indexOf(point)), text: points.map(point => literal(point.label)), hovertemplate: "%{text}<extra></extra>",
  });
  const limit = front.limit !== null && { type: "line", x0: front.limit, x1: front.limit, yref: "paper", y0: 0, y1: 1, line: { color: ORANGE, dash: "dash", width: 1.5 }, label: { text: "limit", textposition: "end", textangle: 0, xanchor: "left", yanchor: "top", padding: 4, font: { color: ORANGE } } };
  return draw(element, [
    trace("breaks a limit", front.points.filter(point => !point.feasible && !point.is_best), { color: GREY, size: 10 }),
    trace("within the limits", front.points.filter(point => point.feasible && !point.is_best), { color: BLUE, size: 10 }),
    trace(front.best_label, front.points.filter(point => point.is_best), { color: AMBER, size: 17, symbol: "star" }),
    { name: "being tried", mode: "markers", x: [tried.risk], y: [tried.cost], hoverinfo: "skip", marker: { color: INK, size: 22, symbol: "circle-open", line: { width: 2 } } },
  ], { height: 340, hovermode: "closest", shapes: limit ? [limit] : [],
    x: { title: { text: literal(capital(front.risk_label)) }, tickformat: front.risk_is_share ? ".2~p" : ",.3~r" }, y: { title: { text: literal(capital(front.cost_label)) } } });
}

function budgetCard(bench, values) {
  const card = h("section.card", { hidden: true }), plot = chart("Condition under each budget");
  const run = async ({ target }) => {
    target.disabled = true;
    try {
      await bench.post("trial", { values });
      if (await bench.run("budget")) bench.go("what-if");
    } finally {
      target.disabled = false;
    }
  };
  async function refresh() {
    const { headlines, lines, label, said, is_current, has_amount } = await bench.post("budget", { values });
    card.hidden = !has_amount;
    fill(card, h("div.row.spread", {}, h("h2", {}, "What the budget buys"), !is_current && button("Work out the programme", run, { class: "primary", id: "try-programme" })),
      !is_current && h("p.soft", {}, "A programme for the budget and costs that you are trying takes a few seconds."),
      lines.length > 0 && [said.map(text => h("p", {}, text)), figures(headlines), h("h3", {}, label), plot]);
    const styles = [{ color: INK, dash: "dot" }, { color: BLUE, width: 3 }];
    if (lines.length) draw(plot, lines.map(({ name, time, values }) => ({ x: time, y: values, name: literal(name), mode: "lines", line: styles[Number(name === "being tried")], hovertemplate: "%{y:.1%}" })),
      { y: { tickformat: ".2~p", rangemode: "tozero" }, hovermode: "x unified", showlegend: true, height: 260 });
    card.append(h("p.soft.small", {}, "The figures below are those of the policy's rules, which take no account of the budget."));
  }
  return [card, refresh];
}

export default async function whatIf(bench) {
  const { groups, usual, values, pins, doubts, has_budget, has_records } = await bench.get("what-if");
  const results = h("div", { id: "results" }), headlines = h("div", { role: "status" }), commands = h("div"), fault = h("div");
  const frontCard = h("section.card", { hidden: true }), frontNote = h("div"), frontChart = chart("Cost against risk, for each policy");
  const condition = chart("Condition of the fleet"), spending = chart("Cost by year");
  const [budget, refreshBudget] = has_budget ? budgetCard(bench, values) : [];
  const save = (path, body) => bench.save(path, body).then(() => bench.go("what-if"));
  const adopt = point => save("adopt", { values: point.values });
  let tried, front;

  const refreshFront = latest(async () => {
    front = await bench.post("front", { values }).catch(error => { if (!error.detail) throw error; });
    if (!front?.points || !bench.isShown) return;
    frontCard.hidden = false;
    const best = front.points.find(point => point.is_best);
    fill(frontNote, h("div.row.spread", {}, h("h2", {}, "Cost against risk"), button(`Adopt the ${front.best_label}`, () => adopt(best), { id: "adopt-best" })),
      h("p", {}, front.sentence, " ", h("span.soft", {}, "Click any point to adopt its policy.")));
    await drawFront(frontChart, front, tried.point);
    frontChart.removeAllListeners("plotly_click");
    frontChart.on("plotly_click", ({ points }) => adopt(front.points[points[0].customdata]));
  });
  const refresh = latest(async () => {
    results.classList.add("busy");
    try {
      tried = await bench.post("trial", { values });
    } catch (error) {
      if (!error.detail) throw error;
      return fill(fault, h("div.warning", { role: "alert" }, h("p", {}, error.message)));
    }
    if (!bench.isShown) return;
    fill(fault);
    fill(headlines, figures(tried.headlines), tried.warnings.map(text => h("div.warning", {}, h("p", {}, text))));
    fill(commands, commandCard(tried.commands));
    drawFuture(condition, spending, tried);
    results.classList.remove("busy");
    results.dataset.drawn = JSON.stringify(values);
    refreshFront();
    refreshBudget?.();
  });
  const move = (id, value) => {
    if (same(value, written(usual[id], usual[id].value))) delete values[id];
    else values[id] = value;
    refresh();
  };
  const load = async settings => {
    await bench.post("trial", { values: settings });
    bench.go("what-if");
  };

  const name = h("input", { type: "text", id: "pin-name", placeholder: "Name this scenario", "aria-label": "Name of the scenario", maxlength: 60 });
  const pin = event => { event.preventDefault(); save("pin", { name: name.value, values }); };
  const pinned = pins.names.length > 0 && table({ ...pins.table, rows: [...pins.table.rows, ["", "", ...pins.names.map(({ name, values }) =>
    h("span.row", {}, button("Try", () => load(values), { "aria-label": `Try ${name}` }), button("Remove", () => save("unpin", { name }), { "aria-label": `Remove ${name}` })))]] });

  fill(frontCard, frontNote, frontChart);
  fill(results, budget, headlines, h("section.card", {},
    h("div.row.spread", {}, h("h2", {}, has_records ? "The fleet's future under the policy" : "The future, from the study's start"), h("span.soft.small", {}, "Dotted: the current policy's worst state, and its cost")),
    h("div.pair", {}, h("div", {}, h("h3", {}, "Condition"), condition), h("div", {}, h("h3", {}, "Cost"), spending))), frontCard);
  bench.onShown = refresh;
  return [
    outdated(bench, "The study has changed since the answer was worked out. The current policy here is still the one of that answer."),
    h("div.row.spread", {}, h("h1", {}, "What if"), h("div.row", {},
      button("Back to the study's values", () => load({})), button("Save these in the study", () => save("adopt", { values })))),
    doubts.length > 0 && h("details.warning", {}, h("summary", {}, "The answer's warnings hold for these figures too"), doubts.map(text => h("p", {}, text))),
    h("div.with-side", {},
      h("div.card.controls", {}, groups.map(({ title, fields, folded }) => h(folded ? "details" : "div.group", {},
        h(folded ? "summary" : "h3", {}, title), fields.map(field => control(field, usual[field.id], move))))),
      h("div", {}, fault, results,
        h("section.card", {}, h("form.row.spread", { onsubmit: pin }, h("h2", {}, "Side by side"), h("div.row", {}, name, h("button", {}, "Pin this scenario"))),
          pinned || h("p.soft", {}, "Pinned scenarios are saved in the study, and compared here.")),
        commands)),
  ];
}
