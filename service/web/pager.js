import { remember, settings } from "./address.js";
import { h } from "./dom.js";

/** The position in a list that the server gives page by page. */
export function pager(page) {
  const cursors = settings("pages");
  const button = (label, move) => h("button", { type: "button", onclick: () => (move(), remember({ pages: cursors }), page.now()) }, label);
  return {
    cursor: () => cursors.at(-1),
    reset: () => ((cursors.length = 0), remember({ pages: "" })),
    buttons: (next) => (next || cursors.length > 0) && h("p.actions",
      cursors.length > 0 && button("Newer", () => cursors.pop()),
      next && button("Older", () => cursors.at(-1) !== next && cursors.push(next))),
  };
}
