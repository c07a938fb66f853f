// The server's tasks, models and solvers. They are read once, before the first view is drawn.

import { get } from "./api.js";

export let catalog;
export const readCatalog = async () => (catalog ??= await get("catalog"));
export const taskOf = (name) => catalog.tasks.find((task) => task.name === name);
export const taskName = (name) => taskOf(name)?.title ?? name;
