// Builds elements. Text only ever becomes a text node, so nothing from a user's file is read as markup.

export function h(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  fill(element, children);
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined || value === null || value === false) continue;
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key === "value" || key === "checked") element[key] = value;
    else if (key === "class") element.classList.add(value);
    else element.setAttribute(key, value === true ? "" : value);
  }
  return element;
}

// Replaces an element's content, and keeps the keyboard's place if what had it is there again.
export function fill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement.id;
  element.replaceChildren(...children.flat(Infinity).filter(child => child || child === 0));
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

export const button = (label, onclick, properties = {}) => h("button", { type: "button", onclick, ...properties }, label);

export const select = (choices, value, properties) =>
  h("select", { ...properties, value }, choices.map(([key, label]) => h("option", { value: key }, label)));

export const capital = text => text.charAt(0).toUpperCase() + text.slice(1);

export const count = number => number.toLocaleString("en");

export function table({ title, columns, numeric = [], rows }) {
  const cells = (tag, row) => h("tr", {}, row.map((cell, i) => h(tag, { class: numeric[i] && "number" }, cell)));
  return h("div.scroll", { tabindex: 0, role: "region", "aria-label": title || "Table" },
    h("table", {}, title && h("caption", {}, title), h("thead", {}, cells("th", columns)),
      h("tbody", {}, rows.map(row => cells("td", row)))));
}

export const figures = items =>
  h("div.figures", {}, items.map(({ label, value, notes = [] }) =>
    h("div", {}, capital(label), h("b", {}, value), notes.map(note => h("span", { class: note.tone }, note.text)))));

export function commandCard(commands) {
  const text = commands.join("\n");
  const copy = async ({ target }) => {
    await navigator.clipboard.writeText(text);
    target.textContent = "Copied";
  };
  return h("section.card", {},
    h("div.row.spread", {}, h("h2", {}, "The same from the command line"), button("Copy", copy)),
    h("pre", {}, text), h("p.soft.small", {}, "Run it in the workbench's folder."));
}
