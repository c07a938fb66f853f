// The training rows that did most for a target's answers, and most against them.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { rowsCard } from "./selection.js";

export async function attributionOf(id, { metrics, hyperparameter_rows: total }) {
  const { best, worst } = await get(`jobs/${id}/artifacts/examples.json`);
  const answers = metrics.target_rows === 1 ? "the answer" : `the ${count(metrics.target_rows)} answers`;
  return {
    figure: ["Rows scored", count(total)],
    card: h("div.stack",
      rowsCard(`The rows behind ${answers}`, best),
      worst.length > 0 && rowsCard(`The rows that work against ${answers}`, worst),
      h("p.muted", "A high score means that training on the row made the answer more likely. ranking.csv has every row.")),
  };
}
