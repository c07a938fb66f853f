import { get, getIfThere, post } from "./api.js";
import { mayChange, mayCreate, ownerCell, ownerHeader } from "./caller.js";
import { catalog, headlineOf, taskName } from "./catalog.js";
import { h } from "./dom.js";
import { bytes, count, datasetName, metric, moment, shortId, words } from "./format.js";
import { pager } from "./pager.js";
import { action, badge, bar, card, heading, jobLink, notice, select, table } from "./parts.js";

const STATES = ["queued", "running", "paused", "succeeded", "failed", "cancelled"];
const MOVES = {
  queued: ["pause", "cancel"],
  running: ["pause", "cancel"],
  paused: ["resume", "cancel"],
  failed: ["retry"],
  cancelled: ["retry"],
};
export const MOST_COMPARED = 16;

export const stateBadge = (job) => badge(job.stalled_since ? "stalled" : job.pausing ? "pausing" : job.state);

/** Why a job is not getting on, if it is not. */
export function holdUp(job) {
  if (job.stalled_since) return notice("bad", `This job has made no progress since ${moment(job.stalled_since)}. Check its log and its worker, or cancel it and retry.`);
  return job.waiting_reason && notice("info", job.waiting_reason);
}

export function controls(job, page) {
  return mayChange(job) && (MOVES[job.state] ?? []).map((move) => action(words(move), () => post(`jobs/${job.id}/${move}`).then(page.now)));
}

const names = new Map();

export async function datasetNameOf(job) {
  const { id } = job.spec.dataset;
  if (!names.has(id)) {
    const dataset = await getIfThere(`datasets/${id}`);
    names.set(id, dataset ? datasetName(dataset) : "a deleted dataset");
  }
  return names.get(id);
}

function quality({ spec, metrics }) {
  const name = headlineOf({ spec, metrics });
  return name && [metric(name, metrics[name]), h("small.below", name.replace("refit_", "").replace("_", " "))];
}

export function jobsView(page) {
  const filters = { state: "", task: "", solver: "" };
  const chosen = new Set();
  const pages = pager(page);

  function filter(name, options) {
    const onchange = (event) => {
      filters[name] = event.target.value;
      pages.reset();
      page.now();
    };
    return select(name, [["", `Any ${name}`], ...options], filters[name], { onchange, "aria-label": words(name) });
  }

  function tick({ id }) {
    const onchange = () => (chosen.delete(id) || chosen.add(id), page.now());
    const disabled = chosen.size >= MOST_COMPARED && !chosen.has(id);
    return h("input", { type: "checkbox", checked: chosen.has(id), disabled, onchange, "aria-label": `Compare ${shortId(id)}` });
  }

  const row = (job) => [
    tick(job),
    jobLink(job.id),
    stateBadge(job),
    ...ownerCell(job),
    names.get(job.spec.dataset.id),
    [taskName(job.spec.task), h("small.below", job.spec.solver)],
    bar(job.step / (job.total_steps || Infinity), count(job.step)),
    quality(job),
    bytes(job.peak_memory_bytes),
    moment(job.created_at),
    h("span.actions.small", controls(job, page)),
  ];

  return async () => {
    const { items, next_cursor: next } = await get("jobs", { ...filters, cursor: pages.cursor(), limit: 25 });
    for (const job of items) await datasetNameOf(job);
    page.later();
    const compare = () => (location.hash = `#/compare/${[...chosen].join(",")}`);
    const headers = ["", "Job", "State", ...ownerHeader(), "Dataset", "Task and solver", "Progress", "#Quality", "#Peak memory", "Submitted", ""];
    return [
      heading("Jobs", null,
        filter("state", STATES), filter("task", catalog.tasks.map((task) => [task.name, task.title])), filter("solver", catalog.solvers.map((solver) => solver.name)),
        h("button", { type: "button", disabled: chosen.size < 2, onclick: compare, title: "Tick two or more jobs" }, "Compare")),
      card(null, items.length ? h("div.jobs", table(headers, items.map(row), items.map(holdUp))) : empty(Object.values(filters).some(Boolean)), pages.buttons(next)),
    ];
  };
}

function empty(filtered) {
  if (filtered) return h("p.empty", "No job matches.");
  if (!mayCreate()) return h("p.empty", "No jobs yet.");
  return h("p.empty", "No jobs yet. ", h("a", { href: "#/upload" }, "Upload your data"), ", or ",
    h("a", { href: "#/datasets/digits" }, "try the built-in digits"), ".");
}
