// The first screen: bring a file, go on with one, or try an example.

import { get, post, upload, Trouble } from "./api.js";
import { button, h } from "./dom.js";

export default async function home(link) {
  const folder = await get("folder");
  const bring = async files => {
    let last;
    for (const file of files) {
      if (file.size > folder.upload_limit) throw new Trouble({ message: `${file.name} is too large to upload. Copy it into the workbench's folder instead.` });
      last = await upload(file);
    }
    if (last) location.hash = link(last.file);
  };
  const picker = h("input", { type: "file", hidden: true, multiple: true, onchange: () => bring([...picker.files]) });
  const hover = isOver => event => {
    event.preventDefault();
    drop.classList.toggle("over", isOver);
    if (event.type === "drop") bring([...event.dataTransfer.files]);
  };
  const drop = h("div.drop", { ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) },
    h("h2", {}, "Drop a spreadsheet here"),
    h("p.soft", {}, "Inspection grades, lifetimes, a failure log, sensor histories or measured wear, as you saved them."),
    button("Choose a file", () => picker.click(), { class: "primary" }), picker,
    h("p.soft.small", {}, h("br"), `CSV, Excel, OpenDocument, Parquet or a study. It is copied into “${folder.name}” and never leaves this computer.`));
  const open = name => async () => { location.hash = link((await post("example", { name })).file); };
  const examples = hasRecords => h("div.tiles", {}, folder.examples.filter(example => Boolean(example.kind) === hasRecords).map(example =>
    h("button.tile", { type: "button", onclick: open(example.name) },
      example.kind && h("span.tag", {}, example.kind), h("b", {}, example.title), h("span.soft.small", {}, example.about))));

  return [
    h("h1", {}, "From your records to a maintenance plan"),
    h("p.intro", {}, "How often to inspect, when to renew, what the budget should buy, and which asset comes next."),
    drop,
    folder.files.length > 0 && [h("h2", {}, "In this folder"), h("div.tiles", {}, folder.files.map(file =>
      h("a.tile", { href: link(file.name) }, h("span.tag", {}, file.kind), h("b", {}, file.name), h("span.soft.small", {}, file.about))))],
    h("h2", {}, "Or try an example"),
    examples(true),
    h("details", {}, h("summary", {}, "Examples with no records, from expert figures"), examples(false)),
  ];
}
