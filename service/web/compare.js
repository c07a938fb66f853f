// Jobs side by side: quality against memory and time.

import { get, getIfThere } from "./api.js";
import { taskOf } from "./catalog.js";
import { chart } from "./chart.js";
import { h } from "./dom.js";
import { bytes, counted, duration, metric, number, percent, shortId, words } from "./format.js";
import { datasetNameOf, MOST_COMPARED, stateBadge } from "./jobs.js";
import { card, heading, jobLink, notice, table } from "./parts.js";
import { hasSeveralModels, pointsOf, qualityOf, SEVERAL_MODELS } from "./quality.js";

function leaves(section, prefix = "") {
  return Object.entries(section).flatMap(([name, value]) =>
    value?.constructor === Object ? leaves(value, `${prefix}${name}.`) : [[prefix + name, value]]);
}

/** The fields that tell the jobs apart, with the solver first. */
function differences(runs) {
  const paths = new Set(["solver", ...runs.flatMap((run) => [...run.fields.keys()])]);
  const differs = (path) => new Set(runs.map((run) => JSON.stringify(run.fields.get(path) ?? null))).size > 1;
  return [...paths].filter(differs);
}

/** Those of the differences that change what a figure is measured on. */
function incomparable(runs, paths) {
  const targets = runs.map(({ job }) => taskOf(job.spec.task)?.target_field).filter(Boolean);
  const ofText = runs.some(({ job }) => ["text", "rows"].includes(taskOf(job.spec.task)?.data)) ? ["model.source", "model.sequence_length"] : [];
  const found = paths.filter((path) => ["task", "dataset.", ...targets, ...ofText].some((start) => path.startsWith(start)));
  return new Set(runs.map(({ job }) => job.spec.dataset.id)).size > 1 ? [...new Set(["dataset.id", ...found])] : found;
}

export function compareView(page, ids) {
  const ended = new Map();

  async function read(id) {
    if (ended.has(id)) return ended.get(id);
    const job = await getIfThere(`jobs/${id}`);
    if (!job) return null;
    const result = job.state === "succeeded" ? await get(`jobs/${id}/result`) : null;
    const { items: history } = await get(`jobs/${id}/metrics`, { max_points: 200 });
    const fields = new Map(leaves(job.spec)).set("dataset.id", await datasetNameOf(job));
    const { items: shares = [] } = result && taskOf(job.spec.task)?.answer === "shares" ? await get(`jobs/${id}/hyperparameters`) : {};
    const run = { job, result, history, fields, shares, quality: result && qualityOf(job) };
    if (result) ended.set(id, run);
    return run;
  }

  return async () => {
    const asked = await Promise.all([...new Set(ids.split(","))].filter(Boolean).slice(0, MOST_COMPARED).map(read));
    const runs = asked.filter(Boolean);
    if (runs.some(({ result }) => !result)) page.later();
    const paths = differences(runs), unlike = incomparable(runs, paths);
    const { name: quality = "", title: measured = "quality" } = runs.find((run) => run.quality)?.quality ?? {};
    const isAccuracy = quality.endsWith("accuracy"), title = words(measured);
    const has = (run) => run.result && quality in run.job.metrics;
    const name = ({ job }) => `${job.name ?? job.spec.solver} ${shortId(job.id)}`;
    const point = (run, cost) => [cost(run.result), run.job.metrics[quality] * (isAccuracy ? 100 : 1)];
    const scatter = (xName, cost) => chart(
      runs.map((run) => ({ name: name(run), points: has(run) ? [point(run, cost)] : [] })),
      { xName, yName: title, yMost: isAccuracy ? 100 : Infinity });
    const controlOf = (run) => (run.quality?.name === quality ? run.quality.control : undefined);
    const controlled = runs.some((run) => controlOf(run) != null);
    const row = (run) => [
      jobLink(run.job.id), stateBadge(run.job), run.job.spec.solver, has(run) ? metric(quality, run.job.metrics[quality]) : "–",
      ...(controlled ? [controlOf(run) == null ? "–" : metric(quality, controlOf(run))] : []),
      bytes(run.job.peak_memory_bytes), duration(run.result?.seconds),
    ];
    const setting = (path) => [path, ...runs.map(({ fields }) => String(number(fields.get(path)) ?? "–"))];
    const domains = [...new Set(runs.flatMap(({ shares }) => shares.map((each) => each.domain)))];
    const share = (domain) => [domain, ...runs.map(({ shares }) => shares.filter((each) => each.domain === domain).map((each) => percent(each.weight)))];
    const losses = runs.map((run) => ({ name: name(run), points: pointsOf(run.job, run.history, "validation_loss") }));
    const unit = isAccuracy ? " (%)" : "", columns = runs.map((run) => `#${name(run)}`);
    return [
      heading("Side by side"),
      h("div",
        runs.length < asked.length && notice("info", `Left out: ${counted(asked.length - runs.length, "deleted job")}.`),
        unlike.length > 0 && notice("warning", `These jobs differ in ${unlike.join(", ")}, so their quality is not comparable.`),
        domains.length > 0 && !quality && notice("warning", "These jobs did not retrain on their mixtures, so nothing here says which is better. Give them a budget of tokens.")),
      card(null, table(["Job", "State", "Solver", `#${title}`, ...(controlled ? ["#Its control"] : []), "#Peak memory", "#Time"], runs.map(row))),
      h("div.stack",
        domains.length > 0 && card("Shares", h("div.tall", table(["Domain", ...columns], domains.map(share)))),
        paths.length > 0 && card("How they differ", h("div.tall", table(["Setting", ...columns], paths.map(setting))))),
      h("div.columns",
        quality !== "" && card(`${title}${unit} against memory`, scatter("peak memory, MiB", (result) => result.peak_memory_bytes / 2 ** 20)),
        quality !== "" && card(`${title}${unit} against time`, scatter("seconds", (result) => result.seconds)),
        !domains.length && card("Validation loss", chart(losses, { xName: "step", yName: "validation loss" }),
          runs.some(({ job }) => hasSeveralModels(job)) && h("p.muted", SEVERAL_MODELS))),
    ];
  };
}
