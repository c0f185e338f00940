// The fleet: search, sort and filter its lists, open an asset, and commit or rule out a job.

import { downloads, outdated } from "./answer.js";
import { SHARES, chart, conditionAreas, draw } from "./charts.js";
import { button, capital, count, figures, fill, h, select, table } from "./dom.js";

// Kept in the tab, so that a reload shows the same rows.
const remembered = key => JSON.parse(sessionStorage.getItem(key)) ?? {};

async function decide(bench, decision) {
  await bench.save("decide", decision);
  document.getElementById("asset").close();
  await bench.runAndShow("programme");
}

function decisions(bench, asset, { actions, years, action, year, decided }) {
  const work = select(actions.map(({ value, label }) => [value, label]), action, { "aria-label": "Work" });
  const when = select(years.map(({ value, label }) => [value, label]), year, { "aria-label": "Year" });
  const choose = decision => () => decide(bench, { asset, decision, action: work.value, year: Number(when.value) });
  return h("section.card", {}, h("h2", {}, "Decide for yourself"),
    h("p.soft", {}, "The programme is then worked out again, and shows what your decision costs."),
    h("div.row", {}, work, when, button("Commit", choose("committed")), button("Rule out", choose("ruled_out")),
      decided && button("Withdraw my decisions", choose("none"))));
}

async function openAsset(bench, list, row) {
  const dialog = document.getElementById("asset"), plot = chart("Forecast of this asset's condition");
  const { name, why, facts, history, future, choices } = await bench.get("asset", { list, row });
  fill(dialog, h("div.row.spread", {}, h("h1", { id: "asset-name" }, name), button("Close", () => dialog.close())),
    why.length > 0 && h("div.note", {}, why.map(text => h("p", {}, text))),
    h("section.card", {}, h("dl", {}, facts.map(([label, value]) => h("div", {}, h("dt", {}, capital(label)), h("dd", {}, value))))),
    choices && decisions(bench, name, choices),
    future && h("section.card", {}, h("h2", {}, future.title), plot),
    history && h("section.card", {}, h("h2", {}, "Its records"), table(history)));
  dialog.showModal();
  dialog.scrollTop = 0;
  if (future) draw(plot, conditionAreas(future.time, future.states), { ...SHARES, x: { title: { text: future.time_label } } });
}

export default async function fleet(bench) {
  const { lists, files, programme } = await bench.get("fleet");
  const key = `fleet ${bench.file}`, fresh = { search: "", filters: {}, sort: null, descending: false, start: 0 };
  const query = { list: lists[0].name, ...fresh, ...remembered(key) };
  if (!lists.some(list => list.name === query.list)) Object.assign(query, fresh, { list: lists[0].name });
  const tabs = h("div.row", { role: "group", "aria-label": "List" }), filters = h("div.row"), body = h("div");
  const search = h("input", { type: "search", id: "search", placeholder: "Search", "aria-label": "Search", value: query.search, oninput: () => ask({ search: search.value }) });
  let asked = 0;

  async function ask(changes) {
    Object.assign(query, { start: 0 }, changes);
    sessionStorage.setItem(key, JSON.stringify(query));
    const turn = ++asked, found = await bench.post("rows", query);
    if (turn !== asked) return;
    if (search.value !== query.search) search.value = query.search;
    fill(tabs, lists.map(({ name, label, size }) =>
      button(`${label} (${count(size)})`, () => ask({ ...fresh, list: name }), { id: `list-${name}`, "aria-pressed": String(name === query.list) })));
    fill(filters, search, found.filters.map(({ name, label, values }, i) => select([["", `${capital(label)}: any`], ...values.map(value => [value, `${capital(label)}: ${value}`])], query.filters[name] ?? "",
      { id: `filter-${i}`, "aria-label": `Filter by ${label}`, onchange: event => ask({ filters: { ...query.filters, [name]: event.target.value } }) })));
    const header = ({ name, label, numeric }, i) => h("th", { scope: "col", class: numeric && "number", "aria-sort": name === query.sort && (query.descending ? "descending" : "ascending") },
      button(capital(label), () => ask({ sort: name, descending: name === query.sort ? !query.descending : numeric }), { class: "plain", id: `sort-${i}` }));
    const line = ({ row, cells }) => h("tr", {}, cells.map((cell, i) => h("td", { class: found.columns[i].numeric && "number", title: cell.length > 40 && cell },
      i === found.key ? button(cell, () => openAsset(bench, query.list, row), { class: "plain" }) : cell)));
    const end = found.start + found.rows.length;
    fill(body, found.about && h("p.soft.small", {}, found.about),
      h("div.scroll.whole", { tabindex: 0, role: "region", "aria-label": "Assets" }, h("table.tight", {}, h("thead", {}, h("tr", {}, found.columns.map(header))), h("tbody", {}, found.rows.map(line)))),
      h("div.row.spread", {}, h("span.soft", { role: "status", id: "found" }, found.total ? `${count(found.start + 1)} to ${count(end)} of ${count(found.total)}` : "No asset matches."),
        h("div.row", {}, button("Previous", () => ask({ start: found.start - found.page }), { id: "previous", disabled: found.start === 0 }),
          button("Next", () => ask({ start: end }), { id: "next", disabled: end >= found.total }))));
  }

  await ask({ start: query.start });
  const withdraw = ({ label, asset }) => button(`${label} ✕`, () => decide(bench, { asset, decision: "none" }), { "aria-label": `Withdraw: ${label}` });
  return [
    !programme?.is_current && outdated(bench, "The records or your entries have changed since these lists were worked out."),
    h("div.row.spread", {}, h("h1", {}, "The fleet"), downloads(bench, files)),
    programme && [programme.change && h("div.note", { id: "decision-cost" }, h("p", {}, programme.change)), figures(programme.headlines),
      programme.decided.length > 0 && h("p.row.small", {}, "You have decided:", programme.decided.map(withdraw))],
    h("section.card", {}, h("div.row.spread", {}, tabs, filters), body),
  ];
}
