// Costs, limits and the budget. Each entry is saved as soon as it is left.

import { upload } from "./api.js";
import { button, capital, fill, h, select } from "./dom.js";

// A number with what follows it, as in "800 * area".
export const written = (field, value, suffix = field.suffix) => (suffix && value !== null ? `${value}${suffix}` : value);

// The element in which a field's value is entered, how to read it, and any choice of what follows the number.
export function entryOf(field, properties) {
  const { type, value, choices } = field;
  if (type === "choice" || type === "file") {
    const at = choices.findIndex(choice => JSON.stringify(choice.value) === JSON.stringify(value));
    const entry = select(choices.map((choice, i) => [i, choice.label]), Math.max(at, 0), properties);
    return [entry, () => choices[entry.value].value];
  }
  if (type === "flag") {
    const entry = h("input", { type: "checkbox", checked: value, ...properties });
    return [entry, () => entry.checked];
  }
  const entry = h("input", { type, step: type === "number" && "any", value: value ?? "", placeholder: field.placeholder, ...properties });
  const suffix = field.suffixes.length > 0 &&
    select(field.suffixes.map(choice => [choice.value, choice.label]), field.suffix, { "aria-label": `What ${field.label} is paid for`, onchange: properties.onchange });
  const read = () => (entry.value.trim() === "" ? null : type === "number" ? written(field, Number(entry.value), suffix?.value) : entry.value);
  return [entry, read, suffix];
}

// The form's cards. `onSaved` is called after each change, for a screen whose other parts depend on it.
export async function cards(bench, onSaved) {
  const content = h("div.pair");

  function line(field) {
    const fault = h("div.fault", { role: "alert" });
    const id = `field-${field.id}`;
    const save = async value => {
      try {
        if (entry.validity.badInput) throw Object.assign(new Error("This is not a number."), { detail: {} });
        await bench.save("form", { values: { [field.id]: value } });
        entry.removeAttribute("aria-invalid");
        fill(fault);
        if (onSaved) onSaved();
        else if (field.type === "file") await refresh();
      } catch (error) {
        if (!error.detail || error.retry) throw error;
        entry.setAttribute("aria-invalid", "true");
        fill(fault, `Not saved. ${error.message}`);
      }
    };
    const [entry, read, suffix] = entryOf(field, { id, required: field.required, onchange: () => save(read()) });
    const picker = field.type === "file" && h("input", { type: "file", hidden: true, onchange: async () => save((await upload(picker.files[0])).file) });
    return h("div.field", {},
      h("label", { for: id }, capital(field.label), field.hint && h("div.soft.small", {}, field.hint)),
      h("div.entry", {}, entry, suffix || field.unit, picker && [button("Add", () => picker.click(), { "aria-label": `Upload a table for: ${field.label}` }), picker]), fault);
  }

  async function refresh() {
    const { groups } = await bench.get("form");
    const card = ({ title, about, fields, folded }) => folded
      ? h("details.card", { open: Boolean(onSaved) && fields.some(field => field.value !== null) }, h("summary", {}, title), about && h("p.soft.small", {}, about), fields.map(line))
      : h("section.card", {}, h("h2", {}, title), about && h("p.soft.small", {}, about), fields.map(line));
    fill(content, h("div", {}, groups.slice(0, 1).map(card)), groups.length > 1 && h("div", {}, groups.slice(1).map(card)));
  }

  await refresh();
  return content;
}

export default async function form(bench) {
  const content = await cards(bench);

  async function submit(event) {
    event.preventDefault();
    await bench.save("form", { values: {} });
    const refused = content.querySelector("[aria-invalid]");
    if (refused) refused.focus();
    else await bench.runAndShow("answer");
  }

  return h("form", { onsubmit: submit },
    h("div.row.spread", {},
      h("div", {}, h("h1", {}, "Costs and limits"), h("p.soft", {}, "The records cannot say what things cost, or how much risk you accept.")),
      h("button.primary", {}, "Get the answer")),
    content);
}
