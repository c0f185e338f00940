// The answer: what could change it, the decision, its figures, and then the evidence.

import { address } from "./api.js";
import { reportChart } from "./charts.js";
import { button, commandCard, figures, h, table } from "./dom.js";

export const block = item => (item.figure ? reportChart(item.figure) : item.table ? table(item.table) : h("p", {}, item.text));

export const outdated = (bench, text) => bench.outdated && h("div.warning", {},
  h("p", {}, text), h("div.row", {}, button("Work it out again", () => bench.runAndShow("answer"))));

export const downloads = (bench, files) => h("div.row", {}, files.map(({ name, label }) =>
  h("a.button", { href: address("download", { file: bench.file, name }), download: true }, `↓ ${label}`)));

export default async function answer(bench) {
  const { page, commands, files } = await bench.get("answer");
  const paragraphs = texts => texts.map(text => h("p", {}, text));
  const notes = `${page.notices.length} ${page.notices.length === 1 ? "note" : "notes"} on the records and the method`;
  return [
    outdated(bench, "The records or your entries have changed since this answer was worked out."),
    h("div.row.spread", {}, h("h1", {}, page.title), downloads(bench, files)),
    page.warnings.length > 0 && h("div.warning", {}, paragraphs(page.warnings)),
    page.lead.length > 0 && h("div.lead", {}, paragraphs(page.lead)),
    figures(page.headlines.map(([label, value]) => ({ label, value }))),
    page.notices.length > 0 && h("details", {}, h("summary", {}, notes), h("ul", {}, page.notices.map(note => h("li", {}, note)))),
    page.sections.map(({ title, blocks }, i) => h("details.card", { open: i < 3 }, h("summary", {}, title), blocks.map(block))),
    commandCard(commands),
  ];
}
