// A job's report, as its report.html has it.

import { get } from "./api.js";
import { h } from "./dom.js";
import { bar, card, table } from "./parts.js";

export const REPORT = "report.json";

const cell = (value) => (typeof value === "string" ? value : bar(value.share, value.text));

export async function reportOf(id) {
  const { summary, tables } = await get(`jobs/${id}/artifacts/${REPORT}`);
  const cards = tables.map(({ title, note, columns, rows }) => {
    const headers = columns.map((name, place) => (typeof rows[0][place] === "string" && place ? `#${name}` : ` ${name}`));
    return card(title, h("div.tall", { tabindex: 0 }, table(headers, rows.map((row) => row.map(cell)))), h("p.muted", note));
  });
  return { card: h("div.stack", card(null, summary.map((text) => h("p", text))), cards) };
}
