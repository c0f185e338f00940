// Charts, drawn by Plotly.

import { h } from "./dom.js";

export const BLUE = "#0072B2", ORANGE = "#D55E00", AMBER = "#E69F00", GREY = "#B5BCC4", INK = "#1C2630";
// From the best state to the worst.
const CONDITION = ["#0b6aa2", "#56a9d6", "#b3dbee", "#f3e3a4", "#eeb04c", "#d9641e", "#8f2d0a"];
const FONT = "Inter, system-ui, sans-serif";
const CONFIG = { displaylogo: false, responsive: true, displayModeBar: false };

// Plotly reads markup and templates in names and labels.
export const literal = text => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%{", "%&#123;");

export const chart = label => h("div.chart", { role: "img", "aria-label": label });

export function draw(element, data, { x = {}, y = {}, ...layout } = {}) {
  const axis = { gridcolor: "#E8EBEE", zeroline: false, linecolor: GREY, automargin: true };
  return Plotly.react(element, data, {
    font: { family: FONT, color: INK, size: 12 },
    height: 300, margin: { l: 10, r: 10, t: 10, b: 10 }, dragmode: false,
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis: { ...axis, ...x }, yaxis: { ...axis, ...y }, ...layout,
  }, CONFIG);
}

// A figure of a report, drawn once it comes into view.
export function reportChart(figure) {
  const element = chart(figure.layout.meta ?? "Chart");
  element.style.height = `${figure.layout.height ?? 400}px`;
  const seen = new IntersectionObserver(([entry]) => {
    if (!entry.isIntersecting) return;
    seen.disconnect();
    Plotly.newPlot(element, figure.data, { ...figure.layout, font: { ...figure.layout.font, family: FONT } }, CONFIG);
  }, { rootMargin: "600px" });
  seen.observe(element);
  return element;
}

export const conditionAreas = (time, states) => states.map(({ name, values }, i) => ({
  x: time, y: values, name: literal(name), stackgroup: "states", mode: "lines", line: { width: 0 },
  fillcolor: CONDITION[Math.round(i * (CONDITION.length - 2) / Math.max(states.length - 1, 1)) + (i === states.length - 1 && i > 4)],
  hovertemplate: "%{y:.1%}",
}));

export const SHARES = { y: { tickformat: ".0%", range: [0, 1] }, hovermode: "x unified" };
