import { get } from "./api.js";
import { h } from "./dom.js";
import { moment, words } from "./format.js";
import { pager } from "./pager.js";
import { card, heading, table } from "./parts.js";

export function auditView(page) {
  const pages = pager(page);
  const row = ({ time, action, target, key_id: id, key_name: name, detail }) => [
    moment(time), h("span", { title: id }, name ?? "–"), words(action), h("span.code", target), h("span.prose", detail),
  ];
  return async () => {
    const { items, next_cursor: next } = await get("audit", { cursor: pages.cursor(), limit: 50 });
    page.later();
    return [
      heading("Audit", "Who cancelled or deleted what, and which keys were made or revoked."),
      card(null,
        items.length ? table(["Time", "Who", "Action", "Id", "Detail"], items.map(row)) : h("p.empty", "Nothing has been recorded yet."),
        pages.buttons(next)),
    ];
  };
}
