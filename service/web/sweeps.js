import { get, getIfThere, post, remove } from "./api.js";
import { mayChange, mayDelete, ownedBy, ownerCell, ownerHeader } from "./caller.js";
import { taskName } from "./catalog.js";
import { h } from "./dom.js";
import { bytes, duration, moment, number, shortId, words } from "./format.js";
import { MOST_COMPARED } from "./jobs.js";
import { pager } from "./pager.js";
import { action, badge, card, heading, jobLink, notice, table } from "./parts.js";
import { qualityCell } from "./quality.js";

export function sweepsView(page) {
  const pages = pager(page);
  const row = ({ id, state, spec, planned, created_at: time, ...sweep }) => [
    h("a.code", { href: `#/sweeps/${id}` }, shortId(id)), badge(state), ...ownerCell(sweep), taskName(spec.job.task),
    spec.search, Object.keys(spec.parameters).join(", "), planned, moment(time),
  ];
  return async () => {
    const { items, next_cursor: next } = await get("sweeps", { cursor: pages.cursor(), limit: 25 });
    page.later();
    const content = items.length
      ? table(["Sweep", "State", ...ownerHeader(), "Task", "Search", "Over", "#Trials planned", "Started"], items.map(row), [], items.map((sweep) => sweep.id))
      : h("p.empty", "No sweeps yet. Start one from a dataset’s More options, with “bros sweep”, or from Python.");
    return [heading("Sweeps"), card(null, content, pages.buttons(next))];
  };
}

const JOBS_READ = 30;

export function sweepView(page, id) {
  const jobs = new Map();

  /** A trial keeps the state in which its sweep last saw it, and its job may have moved on. */
  async function readJobs(trials) {
    const wanted = trials.map((trial) => trial.job_id).filter((job) => job && jobs.get(job) !== null && jobs.get(job)?.state !== "succeeded");
    wanted.sort((a, b) => (jobs.get(a)?.readAt ?? 0) - (jobs.get(b)?.readAt ?? 0));
    for (const job of wanted.slice(0, JOBS_READ)) jobs.set(job, await getIfThere(`jobs/${job}`).then((found) => found && { ...found, readAt: Date.now() }));
  }

  async function erase() {
    if (!confirm("Delete this sweep? Its jobs are kept.")) return;
    await remove(`sweeps/${id}`);
    location.hash = "#/sweeps";
  }

  return async () => {
    const sweep = await get(`sweeps/${id}`);
    const { items: trials } = await get(`sweeps/${id}/trials`);
    await readJobs(trials);
    page.later();
    const running = sweep.state === "running";
    const paths = Object.keys(sweep.spec.parameters);
    const losses = ["validation_loss", ...(paths.includes("seed") ? ["mean_over_seeds"] : [])];
    const stateOf = (trial, job) => (!job || (trial.state === "pruned" && job.state === "cancelled") ? trial.state : job.state);
    const row = (trial, job = jobs.get(trial.job_id)) => [
      job === null ? h("span.muted", "deleted") : trial.job_id && jobLink(trial.job_id), badge(stateOf(trial, job)),
      ...paths.map((path) => String(number(trial.parameters[path]))), ...losses.map((name) => number(trial[name]) ?? "–"),
      job && qualityCell(job), bytes(trial.peak_memory_bytes), duration(trial.seconds),
    ];
    const best = trials.filter((trial) => trial.state === "succeeded" && jobs.get(trial.job_id) !== null).slice(0, MOST_COMPARED / 2).map((trial) => trial.job_id);
    const headers = ["Job", "State", ...paths.map(words), ...["#Validation loss", "#Mean over seeds"].slice(0, losses.length), "#Quality", "#Peak memory", "#Time"];
    return [
      heading([`Sweep ${shortId(id)} `, badge(sweep.state)], `${trials.length} of ${sweep.planned} trials started, best first${ownedBy(sweep)}`,
        best.length > 1 && h("a.button", { href: `#/compare/${best.join(",")}` }, "Compare the best"),
        running && mayChange(sweep) && action("Cancel", () => post(`sweeps/${id}/cancel`).then(page.now)),
        !running && mayDelete(sweep) && action("Delete", erase)),
      h("div", sweep.error && notice("bad", sweep.error)),
      card(null, table(headers, trials.map((trial) => row(trial)), trials.map(({ error }) => error && notice("bad", error)), trials.map((trial) => `trial ${trial.number}`))),
    ];
  };
}
