// Which screen is shown, the steps above it, and what all screens share: troubles and jobs.

import { get, post, Trouble } from "./api.js";
import { button, fill, h } from "./dom.js";
import answer from "./answer.js";
import data from "./data.js";
import fleet from "./fleet.js";
import form from "./form.js";
import home from "./home.js";
import whatIf from "./what_if.js";

const SCREENS = { data, costs: form, answer, "what-if": whatIf, fleet };
const TITLES = { data: "Records", costs: "Costs and limits", answer: "Answer", "what-if": "What if", fleet: "Fleet" };
const part = id => document.getElementById(id);
const link = (file, step = "") => `#/${encodeURIComponent(file)}/${step}`;
let shown = 0, saving = Promise.resolve();

// What a screen is given: the open file, and the things that it may do.
class Bench {
  constructor(state) {
    Object.assign(this, state);
    this.turn = shown;
  }

  get isShown() { return this.turn === shown; }

  link(step, file = this.file) { return link(file, step); }

  get(path, query) { return get(path, { file: this.file, ...query }); }

  post(path, body) { return post(path, { file: this.file, ...body }); }

  go(step, file = this.file) {
    if (location.hash === link(file, step)) show();
    else location.hash = link(file, step);
  }

  // Changes are saved one after another, each on the version of the file that the one before it left.
  save(path, body) {
    const done = saving.then(async () => {
      try {
        const saved = await this.post(path, { version: this.version, ...body });
        if (saved.version !== this.version) part("saved").textContent = saved.saved ? `Saved in ${saved.saved}` : "Saved";
        this.version = saved.version;
        fill(part("trouble"));
        return saved;
      } catch (error) {
        if (error.detail?.conflict) error.retry = () => this.save(path, { ...body, version: error.detail.conflict }).then(show);
        throw error;
      }
    });
    saving = done.catch(() => {});
    return done;
  }

  // Runs a long job, and gives its outcome; or nothing if it was stopped, or the user has moved on.
  async run(task, options = {}) {
    await saving;
    fill(part("trouble"));
    return this.follow(await this.post("job", { task, ...options }));
  }

  async follow(job) {
    const label = h("span", { role: "status" }), bar = h("progress", { "aria-label": "Progress" }), time = h("span.soft.small");
    fill(part("job"), h("div.card", {}, label, bar, time, button("Stop", () => this.post("stop"))));
    part("job").scrollIntoView({ block: "nearest" });
    while (job.state === "running") {
      if (label.textContent !== job.label) label.textContent = job.label;
      time.textContent = `${job.seconds} s`;
      if (job.total) Object.assign(bar, { max: job.total, value: job.done });
      else bar.removeAttribute("value");
      await new Promise(resolve => setTimeout(resolve, 250));
      if (!this.isShown) return null;
      job = await this.get("job");
    }
    fill(part("job"));
    if (job.state === "failed") throw new Trouble(job.fault);
    if (job.state === "stopped") fill(part("trouble"), h("div.note", {}, h("p", {}, "Stopped. Nothing was changed.")));
    return job.state === "done" ? job : null;
  }

  // Runs a job and shows its answer. A question on the way is asked, and the job then runs again.
  async runAndShow(task, job) {
    try {
      const outcome = await (job ? this.follow(job) : this.run(task));
      if (outcome) this.go(outcome.step, outcome.file);
    } catch (error) {
      if (!error.detail?.question) throw error;
      fill(part("trouble"), this.question(error.detail, () => this.runAndShow(task)));
      part("trouble").querySelector("button, input").focus();
    }
  }

  question({ message, question }, then) {
    if (!question) return h("div.warning", {}, h("p", {}, message));
    const reply = value => this.save("data", { argument: question.argument, value }).then(then);
    const entry = h("input", { type: "text", "aria-label": question.label, required: true });
    const typed = event => { event.preventDefault(); reply(entry.value); };
    return h("div.warning", {}, h("p", {}, question.text), question.choices.length
      ? h("div.row", {}, question.choices.map(({ value, label }) => button(label, () => reply(value))))
      : h("form.row", { onsubmit: typed }, question.label, entry, h("button", {}, "Use this")));
  }
}

async function show() {
  const turn = ++shown;
  const [, encoded, wanted] = location.hash.split("/");
  // The old screen goes at once, or an entry made in it now would not be in the new one.
  const isNew = part("view").dataset.place !== location.hash;
  if (isNew) {
    delete part("view").dataset.place;
    replaceView(h("p.soft.loading", {}, "Opening…"));
  }
  await saving;
  for (const id of ["trouble", "job"]) fill(part(id));
  part("asset").close();
  let bench, step, content;
  try {
    bench = encoded ? new Bench(await get("file", { file: decodeURIComponent(encoded) })) : null;
    if (turn !== shown) return;
    step = bench && (bench.steps[wanted] ? wanted : bench.first_step);
    showSteps(bench, step);
    content = await (bench ? SCREENS[step](bench) : home(link));
  } catch (error) {
    report(error);
    content = h("p", {}, h("a", { href: "#/" }, "Back to the start"));
  }
  if (turn !== shown) return;
  replaceView(content);
  part("view").dataset.place = location.hash;
  if (isNew) {
    scrollTo(0, 0);
    part("view").focus({ preventScroll: true });
  }
  await bench?.onShown?.();
  if (bench?.job?.state === "running") await bench.runAndShow(bench.job.task, bench.job);
}

function replaceView(content) {
  part("view").querySelectorAll(".js-plotly-plot").forEach(plot => Plotly.purge(plot));
  fill(part("view"), content);
}

function showSteps(bench, step) {
  document.title = bench ? `${TITLES[step]} · ${bench.file} · maintlab` : "maintlab";
  if (part("open-file").textContent !== bench?.file) fill(part("saved"));
  fill(part("open-file"), bench?.file);
  fill(part("steps"), Object.keys(TITLES).filter(name => name in (bench?.steps ?? {})).map((name, i) =>
    h(bench.steps[name] ? "a" : "span", { href: bench.steps[name] && bench.link(name), "aria-current": name === step && "step" },
      h("b", { "aria-hidden": "true" }, i + 1), TITLES[name])));
}

function report(error) {
  if (!(error instanceof Trouble)) console.error(error);
  const choices = error.retry && h("div.row", {},
    button("Show the file as it is now", show), button("Make my change on top of it", error.retry));
  part("asset").close();
  fill(part("trouble"), h("div.warning", {}, h("p", {}, error.message), choices));
  part("trouble").scrollIntoView({ block: "nearest" });
}

addEventListener("unhandledrejection", event => {
  event.preventDefault();
  report(event.reason);
});
addEventListener("hashchange", show);
show();
