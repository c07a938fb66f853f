import { remember, setting, settings } from "./address.js";
import { get, getIfThere, post } from "./api.js";
import { mayChange, mayCreate, ownerCell, ownerHeader } from "./caller.js";
import { catalog, taskName } from "./catalog.js";
import { h } from "./dom.js";
import { bytes, count, datasetName, moment, shortId, words } from "./format.js";
import { pager } from "./pager.js";
import { action, badge, bar, button, card, heading, jobLink, notice, select, table } from "./parts.js";
import { qualityCell } from "./quality.js";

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

/** By the start of its id, or else by its name. */
async function find(text, query) {
  const job = /^[0-9a-f]{8,32}$/.test(text) && (await getIfThere(`jobs/${text}`));
  return job ? { items: [job] } : get("jobs", { ...query, name: text });
}

export function jobsView(page) {
  const filters = Object.fromEntries(["state", "task", "solver", "dataset_id", "find"].map((name) => [name, setting(name)]));
  const chosen = new Set(settings("ticked"));
  const pages = pager(page);

  function narrow(name, value) {
    filters[name] = value;
    remember(filters);
    pages.reset();
    page.now();
  }

  function filter(name, options) {
    const onchange = (event) => narrow(name, event.target.value);
    return select(name, [["", `Any ${name}`], ...options], filters[name], { onchange, "aria-label": words(name) });
  }

  const search = () => h("input", {
    type: "search", value: filters.find, maxlength: 100, placeholder: "Id or name", "aria-label": "Find by id or name", oninput: (event) => narrow("find", event.target.value.trim()),
  });

  function tick({ id }) {
    const onchange = () => (chosen.delete(id) || chosen.add(id), remember({ ticked: [...chosen] }), page.now());
    const disabled = chosen.size >= MOST_COMPARED && !chosen.has(id);
    return h("input", { type: "checkbox", checked: chosen.has(id), disabled, onchange, "aria-label": `Compare ${shortId(id)}` });
  }

  const row = (job) => [
    tick(job),
    [jobLink(job.id), job.name && h("small.below", { title: job.name }, job.name)],
    stateBadge(job),
    ...ownerCell(job),
    names.get(job.spec.dataset.id),
    [taskName(job.spec.task), h("small.below", job.spec.solver)],
    bar(job.step / (job.total_steps || Infinity), count(job.step)),
    qualityCell(job),
    bytes(job.peak_memory_bytes),
    h("span.wrap", moment(job.created_at)),
    h("span.actions.small", controls(job, page)),
  ];

  return async () => {
    const { find: text, ...query } = filters;
    const { items, next_cursor: next } = await find(text, { ...query, cursor: pages.cursor(), limit: 25 });
    for (const job of items) await datasetNameOf(job);
    page.later();
    const compare = () => (location.hash = `#/compare/${[...chosen].join(",")}`);
    const headers = ["", "Job", "State", ...ownerHeader(), "Dataset", "Task and solver", "Progress", "#Quality", "#Peak memory", "Submitted", ""];
    return [
      heading("Jobs", null,
        search(), filter("state", STATES), filter("task", catalog.tasks.map((task) => [task.name, task.title])), filter("solver", catalog.solvers.map((solver) => solver.name)),
        h("button", { type: "button", disabled: chosen.size < 2, onclick: compare, title: "Tick two or more jobs" }, "Compare"),
        filters.dataset_id && button("All datasets", () => narrow("dataset_id", ""))),
      card(null, items.length ? h("div.jobs", table(headers, items.map(row), items.map(holdUp), items.map((job) => job.id))) : empty(Object.values(filters).some(Boolean)), pages.buttons(next)),
    ];
  };
}

function empty(filtered) {
  if (filtered) return h("p.empty", "No job matches.");
  if (!mayCreate()) return h("p.empty", "No jobs yet.");
  return h("p.empty", "No jobs yet. ", h("a", { href: "#/upload" }, "Upload your data"), ", or ",
    h("a", { href: "#/datasets/digits" }, "try the built-in digits"), ".");
}
