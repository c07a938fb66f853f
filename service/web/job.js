import { answerOf, weightsCard } from "./answer.js";
import { download, get, remove } from "./api.js";
import { mayDelete, ownedBy } from "./caller.js";
import { figuresOf, headlineOf, taskName, taskOf } from "./catalog.js";
import { chart, curves, metricNames } from "./chart.js";
import { nextSteps } from "./corrected.js";
import { h } from "./dom.js";
import { bytes, count, duration, metric, shortId, words } from "./format.js";
import { controls, datasetNameOf, holdUp, stateBadge } from "./jobs.js";
import { action, bar, card, figures, heading, notice, table, warnings } from "./parts.js";

const PACE_SECONDS = 30;

/** Estimates the time left from the steps of the last half minute. */
function pacer() {
  let seen = [];
  return (job) => {
    if (job.state !== "running" || !job.step || job.stalled_since) return void (seen = []);
    seen = seen.filter((at) => at.attempt === job.attempt);
    if (seen.at(-1)?.step !== job.step) seen.push({ attempt: job.attempt, step: job.step, time: performance.now() / 1000 });
    const last = seen.at(-1);
    while (seen.length > 2 && last.time - seen[0].time > PACE_SECONDS) seen.shift();
    return seen.length < 2 ? null : ((job.total_steps - job.step) * (last.time - seen[0].time)) / (last.step - seen[0].step);
  };
}

export function jobView(page, id) {
  const path = `jobs/${id}`;
  const timeLeft = pacer();
  const log = { lines: [], cursor: null };
  let next;

  async function readLog() {
    const { items, next_cursor: next } = await get(`${path}/logs`, { cursor: log.cursor });
    const lines = [...log.lines, ...items];
    if (!next) return lines;
    Object.assign(log, { lines, cursor: next });
    return readLog();
  }

  async function erase() {
    if (!confirm("Delete this job, with its result and files?")) return;
    await remove(path);
    location.hash = "#/jobs";
  }

  return async () => {
    const job = await get(path);
    const { spec } = job;
    const [{ items: history }, lines, dataset, result] = await Promise.all([
      get(`${path}/metrics`, { max_points: 300 }), readLog(), datasetNameOf(job),
      job.state === "succeeded" ? get(`${path}/result`) : null,
    ]);
    const answer = result && (await answerOf(job, result));
    if (result && taskOf(spec.task)?.answer === "suspects") next ??= await nextSteps(job, page.now);
    if (!job.finished_at) page.later();
    const quality = headlineOf(job), control = figuresOf(spec.task).control[quality];
    const total = job.total_steps ?? spec.steps;
    return [
      heading(
        [`${taskName(spec.task)} on `, h("a", { href: `#/datasets/${spec.dataset.id}` }, dataset), " ", stateBadge(job)],
        `Job ${shortId(id)} · ${spec.solver} · ${spec.model.source ?? spec.model.name} · rank ratio ${spec.rank_ratio} · seed ${spec.seed}${ownedBy(job)}`,
        controls(job, page),
        job.finished_at && mayDelete(job) && action("Delete", erase),
        result && action("Download CSV", () => download(`${path}/hyperparameters`, `${shortId(id)}.csv`, { format: "csv" }), "button.primary")),
      h("div", job.error && notice("bad", job.error), holdUp(job), warnings(result?.warnings ?? [])),
      figures(
        answer?.figure ?? ["Progress", bar(job.step / total, `${count(job.step)} of ${count(total)}`)],
        quality && [words(quality.replace("refit_", "")), metric(quality, job.metrics[quality])],
        control in job.metrics && ["Its control", metric(quality, job.metrics[control])],
        job.state === "queued" && job.needed_bytes ? ["Memory needed", bytes(job.needed_bytes)] : ["Peak memory", bytes(job.peak_memory_bytes)],
        result ? ["Time", duration(result.seconds)] : ["Time left", duration(timeLeft(job))]),
      h("div", next?.()),
      h("div.stack", answer?.estimates, answer?.card),
      h("div.columns", weightsCard(history, total), curveCards(history, total, figuresOf(spec.task).curves)),
      h("div", result && filesCard(path, result)),
      card(null,
        h("details", h("summary", "Metrics"), table(["Name", "#Value"], Object.entries(job.metrics).map(([name, value]) => [name, metric(name, value)]))),
        h("details", h("summary", "Log"), h("pre", lines.slice(-500).map((line) => `${line.time.slice(11, 19)}  ${line.message}`).join("\n"))),
        h("details", h("summary", "Spec"), h("pre", JSON.stringify(spec, null, 2)))),
    ];
  };
}

function curveCards(history, total, endings) {
  const named = (ending) => metricNames(history).filter((name) => name.endsWith(ending) && !name.includes("/"));
  const label = (name) => name.replace(/_(loss|accuracy)$/, "").replace("_", " ");
  const axes = { xName: "step", xEnd: total };
  return [
    endings.includes("_loss") && card("Loss", chart(curves(history, named("_loss"), label), { ...axes, yName: "loss" })),
    endings.includes("_accuracy") && named("_accuracy").length > 0 && card("Accuracy (%)", chart(curves(history, named("_accuracy"), label, 100), { ...axes, yName: "accuracy", yMost: 100 })),
  ];
}

function filesCard(path, { artifacts }) {
  const button = ({ name, size_bytes: size }) =>
    action(`${name} (${bytes(size)})`, () => download(`${path}/artifacts/${encodeURIComponent(name)}`, name));
  return card("Files", h("p.actions", artifacts.map(button)));
}
