import { get, remove } from "./api.js";
import { caller, mayChange, mayCreate, mayDelete, ownedBy, ownerCell, ownerHeader } from "./caller.js";
import { h } from "./dom.js";
import { count, counted, datasetName, moment, number, words } from "./format.js";
import { pager } from "./pager.js";
import { action, card, figures, heading, table, warnings } from "./parts.js";
import { readDecisions } from "./reviewing.js";
import { sharesCard } from "./shares.js";
import { jobForm } from "./submit.js";

const SPLITS = ["train", "validation", "test"];
const CLASSES_SHOWN = 100;

export function datasetsView(page) {
  const pages = pager(page);
  return async () => {
    const { items, next_cursor: next } = await get("datasets", { cursor: pages.cursor() });
    page.later();
    const row = (dataset) => [
      h("a", { href: `#/datasets/${dataset.id}` }, datasetName(dataset)),
      ...ownerCell(dataset),
      content(dataset.summary),
      ...SPLITS.map((split) => count(dataset.summary.rows[split] ?? "–")),
      dataset.builtin ? "built in" : moment(dataset.created_at),
    ];
    return [
      heading("Datasets", mayCreate() && "Choose one to start a job on it."),
      card(null,
        table(["Name", ...ownerHeader(), "Holds", "#Train", "#Validation", "#Test", "Uploaded"], items.sort((a, b) => a.builtin - b.builtin).map(row), [], items.map((each) => each.id)),
        pages.buttons(next)),
    ];
  };
}

function content({ kind, domains, classes, columns, feature_shape: shape }) {
  if (kind === "rows") return "rows of text";
  const kinds = new Set(columns.map((column) => column.kind));
  if (kinds.has("text")) return `texts${["number", "category", "date", "vector"].some((each) => kinds.has(each)) ? ` and ${count(shape[0])} features` : ""}, ${classes.length} classes`;
  if (kind === "text") return `text in ${domains.length} domains`;
  return `${shape.length > 1 ? `${shape.join("×")} images` : `${count(shape[0])} features`}, ${classes.length} classes`;
}

export const datasetView = (page, id) => async () => {
  const dataset = await get(`datasets/${id}`);
  const { summary } = dataset;
  const erase = async () => {
    const { length } = await readDecisions(id);
    if (!confirm(`Delete ${datasetName(dataset)}?${length ? ` Its ${counted(length, "review decision")} will be lost with it.` : ""}`)) return;
    await remove(`datasets/${id}`);
    location.hash = "#/datasets";
  };
  return [
    heading(datasetName(dataset), `${words(content(summary))} · ${dataset.id}${ownedBy(dataset)}`,
      h("a.button", { href: `#/jobs?dataset_id=${dataset.id}` }, "Job history"), !dataset.builtin && mayDelete(dataset) && action("Delete", erase)),
    figures(...Object.entries(summary.rows).map(([split, rows]) => [`${words(split)} ${summary.kind === "text" ? "documents" : "rows"}`, count(rows)])),
    warnings(summary.warnings),
    mayCreate() && card("Start a job", jobForm(dataset)),
    caller.role && dataset.owner && mayChange(dataset) ? await sharesCard(dataset) : null,
    h("div.columns", summary.columns.length > 0 && columnsCard(summary), classesCard(summary)),
  ];
};

function columnsCard({ columns }) {
  const details = ({ kind, categories, missing, fill, note }) => {
    if (kind === "category") return categories.slice(0, 8).join(", ") + (categories.length > 8 ? `, and ${categories.length - 8} more` : "");
    return kind === "number" && missing ? `Gaps are filled with ${number(fill)}.` : note;
  };
  const row = (column) => [column.name, h("span.badge", column.kind), count(column.missing || ""), h("span.wrap", details(column))];
  return card("How each column was read", table(["Column", "Read as", "#Missing", ""], columns.map(row)));
}

function classesCard({ kind, tokens, class_rows: rows }) {
  const counts = kind === "text" ? tokens : rows;
  if (!counts.train) return null;
  const splits = Object.keys(counts);
  const row = (name) => [name, ...splits.map((split) => count(Object.hasOwn(counts[split], name) ? counts[split][name] : 0))];
  const names = Object.keys(counts.train);
  return card(kind === "text" ? "Tokens in each domain" : "Rows in each class",
    table(["", ...splits.map((split) => `#${words(split)}`)], names.slice(0, CLASSES_SHOWN).map(row)),
    names.length > CLASSES_SHOWN && h("p.muted", `And ${count(names.length - CLASSES_SHOWN)} more.`));
}
