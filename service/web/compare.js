// Jobs side by side: quality against memory and time.

import { get } from "./api.js";
import { figuresOf } from "./catalog.js";
import { chart, curves } from "./chart.js";
import { h } from "./dom.js";
import { bytes, duration, metric, number, shortId, words } from "./format.js";
import { datasetNameOf, MOST_COMPARED, stateBadge } from "./jobs.js";
import { card, heading, jobLink, notice, table } from "./parts.js";

function leaves(section, prefix = "") {
  return Object.entries(section).flatMap(([name, value]) =>
    value?.constructor === Object ? leaves(value, `${prefix}${name}.`) : [[prefix + name, value]]);
}

/** The fields that tell the jobs apart, with the solver first. */
function differences(runs) {
  const paths = new Set(["solver", ...runs.flatMap((run) => [...run.fields.keys()])]);
  const differs = (path) => new Set(runs.map((run) => JSON.stringify(run.fields.get(path) ?? null))).size > 1;
  return [...paths].filter(differs).slice(0, 6);
}

export function compareView(page, ids) {
  const ended = new Map();

  async function read(id) {
    if (ended.has(id)) return ended.get(id);
    const job = await get(`jobs/${id}`);
    const result = job.state === "succeeded" ? await get(`jobs/${id}/result`) : null;
    const { items: history } = await get(`jobs/${id}/metrics`, { max_points: 200 });
    const fields = new Map(leaves(job.spec)).set("dataset.id", await datasetNameOf(job));
    const run = { job, result, history, fields };
    if (job.finished_at) ended.set(id, run);
    return run;
  }

  return async () => {
    const runs = await Promise.all([...new Set(ids.split(","))].filter(Boolean).slice(0, MOST_COMPARED).map(read));
    if (runs.some(({ job }) => !job.finished_at)) page.later();
    const paths = differences(runs);
    const done = runs.filter((run) => run.result);
    const quality = figuresOf(runs[0]?.job.spec.task).headline.find((name) => done.every(({ job }) => name in job.metrics)) ?? "validation_loss";
    const isAccuracy = quality.endsWith("accuracy");
    const title = done.length ? words(quality.replace("refit_", "")) : "Quality";
    const name = ({ job }) => `${job.spec.solver} ${shortId(job.id)}`;
    const point = (run, cost) => [cost(run.result), run.job.metrics[quality] * (isAccuracy ? 100 : 1)];
    const scatter = (xName, cost) => chart(
      runs.map((run) => ({ name: name(run), points: run.result && quality in run.job.metrics ? [point(run, cost)] : [] })),
      { xName, yName: title, yMost: isAccuracy ? 100 : Infinity });
    const row = ({ job, result, fields }) => [
      jobLink(job.id), stateBadge(job), ...paths.map((path) => String(number(fields.get(path)) ?? "–")),
      result && quality in job.metrics ? metric(quality, job.metrics[quality]) : "–",
      bytes(job.peak_memory_bytes), duration(result?.seconds),
    ];
    const losses = runs.map((run) => ({ name: name(run), points: curves(run.history, ["validation_loss"])[0]?.points ?? [] }));
    const unit = isAccuracy ? " (%)" : "";
    const mixed = new Set(runs.map(({ job }) => `${job.spec.task} ${job.spec.dataset.id}`)).size > 1;
    return [
      heading("Side by side"),
      h("div", mixed && notice("warning", "These jobs differ in their data or task, so their quality is not comparable.")),
      card(null, table(["Job", "State", ...paths.map(words), `#${title}`, "#Peak memory", "#Time"], runs.map(row))),
      h("div.columns",
        card(`${title}${unit} against memory`, scatter("peak memory, MiB", (result) => result.peak_memory_bytes / 2 ** 20)),
        card(`${title}${unit} against time`, scatter("seconds", (result) => result.seconds)),
        card("Validation loss", chart(losses, { xName: "step", yName: "validation loss" }))),
    ];
  };
}
