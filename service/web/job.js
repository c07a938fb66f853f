import { answerOf, weightsCard } from "./answer.js";
import { download, get, remove } from "./api.js";
import { mayDelete, ownedBy } from "./caller.js";
import { catalog, figuresOf, taskName, taskOf } from "./catalog.js";
import { chart } from "./chart.js";
import { nextSteps } from "./corrected.js";
import { h } from "./dom.js";
import { bytes, count, duration, metric, shortId, words } from "./format.js";
import { controls, datasetNameOf, holdUp, stateBadge } from "./jobs.js";
import { action, bar, card, figures, heading, notice, table, warnings } from "./parts.js";
import { curvesOf, hasSeveralModels, qualityOf, SEVERAL_MODELS } from "./quality.js";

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

/** The nearest job in time that differs in being, or not being, a control. */
async function counterpartOf({ spec, created_at: created }) {
  const { items } = await get("jobs", { dataset_id: spec.dataset.id, task: spec.task, limit: 100 });
  const shared = (each) => JSON.stringify([each.dataset, each.seed, each.model.name, each.model.source]);
  const apart = (job) => Math.abs(new Date(job.created_at) - new Date(created));
  const isOther = (job) => (job.spec.solver === catalog.control) !== (spec.solver === catalog.control);
  return items.filter((job) => isOther(job) && shared(job.spec) === shared(spec)).sort((a, b) => apart(a) - apart(b))[0] ?? null;
}

export function jobView(page, id) {
  const path = `jobs/${id}`;
  const timeLeft = pacer();
  const log = { lines: [], cursor: null };
  let next, counterpart;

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
    if (counterpart === undefined) counterpart = await counterpartOf(job);
    if (!result) page.later();
    const quality = qualityOf(job);
    const total = job.total_steps ?? spec.steps;
    return [
      heading(
        [`${taskName(spec.task)} on `, h("a", { href: `#/datasets/${spec.dataset.id}` }, dataset), " ", stateBadge(job)],
        `${job.name ? `${job.name} · ` : ""}Job ${shortId(id)} · ${spec.solver} · ${spec.model.source ?? spec.model.name} · rank ratio ${spec.rank_ratio} · seed ${spec.seed}${ownedBy(job)}`,
        controls(job, page),
        counterpart && h("a.button", { href: `#/compare/${job.id},${counterpart.id}` }, spec.solver === catalog.control ? "Compare with its job" : "Compare with its control"),
        (job.finished_at || job.state === "paused") && mayDelete(job) && action("Delete", erase),
        result && action("Download CSV", () => download(`${path}/hyperparameters`, `${shortId(id)}.csv`, { format: "csv", texts: true }), "button.primary")),
      h("div", job.error && notice("bad", job.error), holdUp(job), warnings(result?.warnings ?? [])),
      figures(
        answer?.figure ?? [progressTitle(job), bar(job.step / total, `${count(job.step)} of ${count(total)}`)],
        quality && [words(quality.title), metric(quality.name, quality.value)],
        quality?.control != null && ["Its control", metric(quality.name, quality.control)],
        job.state === "queued" && job.needed_bytes ? ["Memory needed", bytes(job.needed_bytes)] : ["Peak memory", bytes(job.peak_memory_bytes)],
        result ? ["Time", duration(result.seconds)] : ["Time left", duration(timeLeft(job))]),
      h("div", next?.()),
      h("div.stack", answer?.estimates, answer?.card),
      h("div.columns", weightsCard(history, total), curveCards(job, history, total)),
      h("div", result && filesCard(path, result)),
      card(null,
        h("details", h("summary", "Metrics"), table(["Name", "#Value"], Object.entries(job.metrics).map(([name, value]) => [name, metric(name, value)]))),
        h("details", h("summary", "Log"), h("pre", lines.slice(-500).map((line) => `${new Date(line.time).toLocaleTimeString()}  ${line.message}`).join("\n"))),
        h("details", h("summary", "Spec"), h("pre", JSON.stringify(spec, null, 2)))),
    ];
  };
}

function progressTitle(job) {
  if (job.state === "running" && job.phase && job.phase !== "training") return `Progress: ${job.phase}`;
  return hasSeveralModels(job) ? "Progress of all its models" : "Progress";
}

function curveCards(job, history, total) {
  const endings = figuresOf(job.spec.task).curves;
  const axes = { xName: "step", xEnd: total }, note = () => hasSeveralModels(job) && h("p.muted", SEVERAL_MODELS);
  const accuracies = endings.includes("_accuracy") ? curvesOf(job, history, "_accuracy", 100) : [];
  return [
    endings.includes("_loss") && card("Loss", chart(curvesOf(job, history, "_loss"), { ...axes, yName: "loss" }), note()),
    accuracies.length > 0 && card("Accuracy (%)", chart(accuracies, { ...axes, yName: "accuracy", yMost: 100 }), note()),
  ];
}

function filesCard(path, { artifacts }) {
  const button = ({ name, size_bytes: size }) =>
    action(`${name} (${bytes(size)})`, () => download(`${path}/artifacts/${encodeURIComponent(name)}`, name));
  return card("Files", h("p.actions", artifacts.map(button)));
}
