// The server's tasks, models and solvers. They are read once, before the first view is drawn.

import { get } from "./api.js";

export let catalog;
export const readCatalog = async () => (catalog ??= await get("catalog"));
export const taskOf = (name) => catalog.tasks.find((task) => task.name === name);
export const taskName = (name) => taskOf(name)?.title ?? name;

/** What a task's results are shown by. A task whose plug-in has gone has none. */
export const figuresOf = (name) => taskOf(name)?.figures ?? { headline: [], control: {}, curves: ["_loss", "_accuracy"] };
export const headlineOf = ({ spec, metrics }) => figuresOf(spec.task).headline.find((name) => name in metrics);
