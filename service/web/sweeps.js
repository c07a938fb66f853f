import { get, post } from "./api.js";
import { mayChange, ownedBy, ownerCell, ownerHeader } from "./caller.js";
import { taskName } from "./catalog.js";
import { h } from "./dom.js";
import { bytes, duration, moment, number, shortId, words } from "./format.js";
import { MOST_COMPARED } from "./jobs.js";
import { pager } from "./pager.js";
import { action, badge, card, heading, jobLink, notice, table } from "./parts.js";

export function sweepsView(page) {
  const pages = pager(page);
  const row = ({ id, state, spec, planned, created_at: time, ...sweep }) => [
    h("a.code", { href: `#/sweeps/${id}` }, shortId(id)), badge(state), ...ownerCell(sweep), taskName(spec.job.task),
    spec.search, Object.keys(spec.parameters).join(", "), planned, moment(time),
  ];
  return async () => {
    const { items, next_cursor: next } = await get("sweeps", { cursor: pages.cursor(), limit: 25 });
    if (items.some((sweep) => sweep.state === "running")) page.later();
    const content = items.length
      ? table(["Sweep", "State", ...ownerHeader(), "Task", "Search", "Over", "#Trials planned", "Started"], items.map(row))
      : h("p.empty", "No sweeps yet. Start one with “bros sweep”, or from Python.");
    return [heading("Sweeps"), card(null, content, pages.buttons(next))];
  };
}

export const sweepView = (page, id) => async () => {
  const sweep = await get(`sweeps/${id}`);
  const { items: trials } = await get(`sweeps/${id}/trials`);
  const running = sweep.state === "running";
  if (running) page.later();
  const paths = Object.keys(sweep.spec.parameters);
  const losses = ["validation_loss", ...(paths.includes("seed") ? ["mean_over_seeds"] : [])];
  const row = (trial) => [
    trial.job_id && jobLink(trial.job_id), h("span", { title: trial.error }, badge(trial.state)),
    ...paths.map((path) => String(number(trial.parameters[path]))), ...losses.map((name) => number(trial[name]) ?? "–"),
    bytes(trial.peak_memory_bytes), duration(trial.seconds),
  ];
  const best = trials.filter((trial) => trial.state === "succeeded").slice(0, MOST_COMPARED / 2).map((trial) => trial.job_id);
  const headers = ["Job", "State", ...paths.map(words), ...["#Validation loss", "#Mean over seeds"].slice(0, losses.length), "#Peak memory", "#Time"];
  return [
    heading([`Sweep ${shortId(id)} `, badge(sweep.state)], `${trials.length} of ${sweep.planned} trials started, best first${ownedBy(sweep)}`,
      best.length > 1 && h("a.button", { href: `#/compare/${best.join(",")}` }, "Compare the best"),
      running && mayChange(sweep) && action("Cancel", () => post(`sweeps/${id}/cancel`).then(page.now))),
    h("div", sweep.error && notice("bad", sweep.error)),
    card(null, table(headers, trials.map(row))),
  ];
};
