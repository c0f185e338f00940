// The table as it was read: its kind, and each column's role.

import { block } from "./answer.js";
import { button, count, h, select } from "./dom.js";
import { cards } from "./form.js";

export default async function data(bench) {
  const table = await bench.get("data");
  const change = body => bench.save("data", body).then(() => bench.go("data"));
  const heading = [h("h1", {}, "Your records")];
  if (bench.is_study) {
    heading.push(h("p.soft", {}, `This study reads ${table.file}. `,
      table.drafted_from && h("a", { href: bench.link("data", table.drafted_from) }, "Correct the columns and draft it again")));
  } else {
    heading.push(h("p.soft", {}, "Check what the table was taken for, and what each column means. Your file itself is never changed."));
  }

  const kinds = table.kinds && h("section.card", {},
    h("h2", {}, "What kind of table is it?"),
    h("div.row.spread", { role: "group", "aria-label": "Kind of table" }, h("div.row", {}, table.kinds.map(([kind, label]) =>
      button(label, () => change({ kind }), { id: `kind-${kind}`, "aria-pressed": String(kind === table.kind) })))),
    h("p.soft", {}, table.why));

  const header = ({ name, role, is_fixed }, i) => h("th", { class: role && "used", scope: "col" }, name, table.roles && !is_fixed
    ? select([["", "not used"], ...table.roles], role ?? "", { id: `role-${i}`, "aria-label": `Role of ${name}`, onchange: event => change({ column: name, role: event.target.value }) })
    : h("div.soft.small", {}, role ?? "not used"));
  const rows = table.columns?.length > 0 && h("section.card", {},
    h("div.row.spread", {}, h("h2", {}, "What does each column hold?"),
      h("span.soft.small", {}, `The first ${table.rows.length} of ${count(table.row_count)} rows`)),
    h("div.scroll", { tabindex: 0, role: "region", "aria-label": "First rows" }, h("table.tight", {},
      h("thead", {}, h("tr", {}, table.columns.map(header))),
      h("tbody", {}, table.rows.map(row => h("tr", {}, row.map((cell, i) => h("td", { class: !table.columns[i].role && "unused" }, cell))))))));

  const settled = table.settled?.length > 0 && h("p.row.small", {}, "You have said:", table.settled.map(({ argument, label }) =>
    button(`${label} ✕`, () => change({ argument, value: null }), { "aria-label": `Forget ${label}` })));
  const next = table.kind === "grades" && !bench.is_study
    ? [table.study && h("a", { href: bench.link("", table.study) }, "Open the earlier draft"),
      button("Next: learn how the assets wear", () => bench.runAndShow("draft"), { class: "primary" })]
    : bench.steps.costs && h("a.button.primary", { href: bench.link("costs") }, "Next: costs and limits");
  const notes = table.notes?.length > 0 && h("details", {}, h("summary", {}, "What was guessed"), h("ul", {}, table.notes.map(note => h("li", {}, note))));

  const said = table.said?.length > 0 && h("section.card", {}, h("h2", {}, "What the draft made of them"), table.said.map(block));
  const scale = table.kind === "grades" && await cards(bench, () => bench.go("data"));

  return [h("div.row.spread", {}, h("div", {}, heading), h("div.row", {}, next)), table.problem && bench.question(table.problem, () => bench.go("data")), kinds, rows, scale, said, settled, notes];
}
