// The best and the worst rows of a pool, and how each score did.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count, number } from "./format.js";
import { card, table } from "./parts.js";

const MEASURES = {
  auroc_wrong: "Above a swapped answer", auroc_pool: "Above a row of the pool",
  blend_weight: "Weight in the blend", test_loss: "Loss after tuning",
};

export async function examplesOf(id, { metrics, hyperparameter_rows: total }) {
  const { best, worst } = await get(`jobs/${id}/artifacts/examples.json`);
  return {
    figure: ["Rows chosen", `${count(metrics.selected_rows)} of ${count(total)}`],
    card: h("div.stack", rowsCard("The best rows", best), rowsCard("The worst rows", worst), scoresCard(metrics)),
  };
}

export function rowsCard(title, rows) {
  const row = ({ index, score, prompt, answer }) => [index, number(score), h("span.prose", prompt), h("span.prose", answer)];
  return card(title, h("div.tall", { tabindex: 0 }, table(["#Index", "#Score", "Prompt", "Answer"], rows.map(row))));
}

function scoresCard(metrics) {
  const measures = Object.keys(MEASURES).filter((measure) => `${measure}/similarity` in metrics);
  const names = new Set(Object.keys(metrics).map((name) => name.split("/")[1]).filter(Boolean));
  const row = (name) => [name, ...measures.map((measure) => metrics[`${measure}/${name}`]?.toFixed(3) ?? "")];
  return card("How each score did",
    table(["Score", ...measures.map((measure) => `#${MEASURES[measure]}`)], [...names].map(row)),
    h("p.muted", "How often it puts a held-out target row above another row. 0.5 is chance."));
}
