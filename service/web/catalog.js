// The server's tasks, models and solvers. They are read once, before the first view is drawn.

import { get } from "./api.js";

export let catalog;
export const readCatalog = async () => (catalog ??= await get("catalog"));
export const taskOf = (name) => catalog.tasks.find((task) => task.name === name);
export const taskName = (name) => taskOf(name)?.title ?? name;

/** What a task's results are shown by. A task whose plug-in has gone has none. */
export const figuresOf = (name) => taskOf(name)?.figures ?? { headline: [], control: {}, curves: ["_loss", "_accuracy"] };

/** The metric that says how good a job is. One that has its control beside it comes first. A job that failed has none. */
export function headlineOf({ spec, metrics, state }) {
  const { headline, control } = figuresOf(spec.task);
  const present = state === "failed" ? [] : headline.filter((name) => name in metrics);
  return present.find((name) => control[name] in metrics) ?? present[0];
}
