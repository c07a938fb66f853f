// What a job has learned, in the form that suits its task.

import { get } from "./api.js";
import { attributionOf } from "./attribution.js";
import { catalog, taskOf } from "./catalog.js";
import { chart, curves, metricNames } from "./chart.js";
import { h } from "./dom.js";
import { count, number, percent } from "./format.js";
import { bar, card, table } from "./parts.js";
import { REPORT, reportOf } from "./report.js";
import { examplesOf } from "./selection.js";

const ROWS_SHOWN = 100, DOMAINS_DRAWN = 12, LONG_VALUE = 30;

/** A card, and perhaps a headline figure. */
export async function answerOf({ id, spec }, result) {
  const form = taskOf(spec.task)?.answer;
  if (result.artifacts.some(({ name }) => name === REPORT)) return reportOf(id);
  if (form === "examples") return examplesOf(id, result);
  if (form === "scores") return attributionOf(id, result);
  if (form === "suspects") {
    const { items, total, disputed } = await get(`jobs/${id}/suspects`, { limit: ROWS_SHOWN });
    if (!items.length) return { estimates: estimatesOf(result.metrics) };
    const areImages = Boolean(items[0]?.image);
    return {
      figure: ["Labels in dispute", `${count(disputed)} of ${count(total)}`],
      estimates: estimatesOf(result.metrics),
      card: card(`The most suspicious ${areImages ? "images" : "rows"}`,
        h("div.tall", { tabindex: 0 }, areImages ? gallery(items) : suspectRows(items)),
        h("p.muted", `Suspicion is the probability that the model gives to the other labels. These are the top ${items.length}${spec.dataset.reviewed ? " of those that had not been reviewed" : ""}; the CSV has all ${count(result.hyperparameter_rows)}.`)),
    };
  }
  const isMixture = form === "shares";
  const { items, columns, total } = await get(`jobs/${id}/hyperparameters`, { limit: isMixture ? 1000 : ROWS_SHOWN });
  const content = isMixture
    ? table(["Domain", "Share of training tokens"], items.sort((a, b) => b.weight - a.weight).map((row) => [row.domain, bar(row.weight, percent(row.weight))]))
    : table(columns.map((name) => `${typeof items[0]?.[name] === "number" ? "#" : " "}${name}`), items.map((row) => columns.map((name) => number(row[name]))));
  return {
    card: card(isMixture ? (spec.solver === catalog.control ? "Equal shares" : "The learned mixture") : "What was learned", h(isMixture ? "div.tall.shares" : "div.tall", content),
      total > items.length && h("p.muted", `The CSV has all ${count(result.hyperparameter_rows)} rows.`)),
  };
}

const ENTRANTS = { "": "Cleaned", without_bilevel_: "Simple models together", trusted_only_: "Trusted rows alone", uncleaned_: "No cleaning" };

/** What a blend says of its own answer. */
function estimatesOf(metrics) {
  if (metrics.estimated_wrong_rows == null) return null;
  const trusted = metrics.trusted_only_validation_accuracy != null, tested = metrics.test_accuracy != null;
  const rows = Object.entries(ENTRANTS).slice(0, trusted ? undefined : 1).map(([prefix, name]) => {
    const share = (ending) => percent(metrics[prefix + ending]);
    const interval = `${share("validation_accuracy_low")} to ${share("validation_accuracy_high")}`;
    return [name, share("validation_accuracy"), interval, ...(tested ? [share("test_accuracy")] : [])];
  });
  const most = metrics.false_alarm_share_high < 1 ? `at most ${percent(metrics.false_alarm_share_high)}` : "perhaps far more";
  const alarms = metrics.flagged_rows ? `, and about ${percent(metrics.false_alarm_share)} of the disputes are false alarms (${most})` : "";
  return card("How far to trust this",
    h("p", `About ${count(metrics.estimated_wrong_rows)} labels are wrong${alarms}.`),
    table(["Model", trusted ? "#Accuracy on held-out trusted rows" : "#Agreement with held-out labels", "#95% interval", ...(tested ? ["#Test accuracy"] : [])], rows));
}

const given = (row) => h(row.label === row.suggested_label ? "span.label" : "span.label.doubted", row.label);
const suggested = (row) => h("span.label.suggested", row.suggested_label);

function suspectRows(rows) {
  const names = Object.keys(rows[0].values);
  const hasIds = rows[0].id != null;
  const header = (name) => `${rows.some((row) => typeof row.values[name] === "number") ? "#" : " "}${name}`;
  return table(
    [hasIds ? "Id" : "Index", "Given", "Suggested", "Suspicion", ...names.map(header)],
    rows.map((row) => [
      hasIds ? row.id : row.index, given(row), suggested(row), bar(row.suspicion, row.suspicion.toFixed(3)),
      ...names.map((name) => (row.values[name]?.length > LONG_VALUE ? h("span.prose", row.values[name]) : row.values[name] ?? h("span.muted", "–"))),
    ]));
}

function gallery(rows) {
  return h("div.gallery", rows.map((row) => h("figure",
    h("img", { src: `data:image/png;base64,${row.image}`, alt: `Labelled ${row.label}` }),
    h("p", given(row), " → ", suggested(row)),
    h("small", { title: row.id }, row.id ?? `index ${row.index}`),
    h("small", `suspicion ${row.suspicion.toFixed(3)}`))));
}

export function weightsCard(history, total) {
  const names = metricNames(history).filter((name) => name.startsWith("weight/"));
  if (!names.length) return null;
  const series = curves(history, names, (name) => name.slice("weight/".length));
  const last = (each) => each.points.at(-1)[1];
  const many = series.length > DOMAINS_DRAWN;
  const drawn = many ? series.sort((a, b) => last(b) - last(a)).slice(0, DOMAINS_DRAWN) : series;
  return card(many ? `The ${DOMAINS_DRAWN} largest domain weights` : "Domain weights",
    chart(drawn, { xName: "step", yName: "weight", xEnd: total, yFromZero: true }));
}
