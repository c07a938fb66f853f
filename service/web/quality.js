// A job's headline figure, its control's and its curves, as its task declares them.

import { figuresOf, headlineOf } from "./catalog.js";
import { curves } from "./chart.js";
import { h } from "./dom.js";
import { metric } from "./format.js";

// Each keeps its colour from chart to chart.
const SPLITS = ["train", "validation", "test"];

/** {name, title, value, control}, or nothing. */
export function qualityOf(job) {
  const name = headlineOf(job);
  if (!name) return undefined;
  const title = name.replace("refit_", "").replaceAll("_", " ");
  return { name, title, value: job.metrics[name], control: job.metrics[figuresOf(job.spec.task).control[name]] };
}

export function qualityCell(job) {
  const { name, title, value, control } = qualityOf(job) ?? {};
  return name && [metric(name, value), h("small.below", title), control != null && h("small.below", `control ${metric(name, control)}`)];
}

/** A job of several models reports the first as it trains, so its result is added as a last point. */
export function pointsOf(job, history, name, scale = 1) {
  const points = curves(history, [name], undefined, scale)[0]?.points ?? [];
  const isAdded = job.state === "succeeded" && name in job.metrics && points.at(-1)?.[1] !== scale * job.metrics[name];
  return isAdded ? [...points, [job.total_steps, scale * job.metrics[name]]] : points;
}

export function curvesOf(job, history, ending, scale) {
  const series = SPLITS.map((name, colour) => ({ name, colour, points: pointsOf(job, history, name + ending, scale) }));
  return series.filter((each) => each.points.length);
}

export const hasSeveralModels = (job) => job.total_steps > job.spec.steps;
export const SEVERAL_MODELS = "The steps count all of a job’s models. A line follows the first model, and ends at the job’s result.";
