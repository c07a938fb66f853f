// Pieces that several views share.

import { h } from "./dom.js";
import { shortId } from "./format.js";

export const card = (title, ...children) => h("section.card", title && h("h2", title), ...children);
export const badge = (state) => h("span", { class: `badge ${state}` }, state);
export const notice = (kind, ...children) => h(`p.notice.${kind}`, { role: kind === "bad" && "alert" }, ...children);
export const warnings = (texts) => texts.map((text) => notice("warning", text));
export const button = (label, onclick) => h("button", { type: "button", onclick }, label);
export const jobLink = (id) => h("a.code", { href: `#/jobs/${id}` }, shortId(id));

export function heading(title, subtitle, ...actions) {
  return h("div.heading", h("div", h("h1", title), subtitle && h("p.muted", subtitle)), h("div.actions", actions));
}

export function figures(...pairs) {
  return h("dl.figures", pairs.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))));
}

/** A header that starts with # belongs to a column of numbers. A row's note goes below it, across the table. Rows that can be acted on need keys. */
export function table(headers, rows, notes = [], keys = []) {
  const style = (column) => ({ class: headers[column].startsWith("#") && "numeric" });
  return h("div.scroll", h("table",
    h("thead", h("tr", headers.map((name, column) => h("th", style(column), name.slice(name.startsWith("#") ? 1 : 0))))),
    h("tbody", rows.map((cells, row) => [
      h("tr", { "data-key": keys[row] }, cells.map((cell, column) => h("td", style(column), cell))),
      notes[row] && h("tr.note", { "data-key": keys[row] && `note ${keys[row]}` }, h("td", { colspan: headers.length }, notes[row])),
    ])),
  ));
}

export const bar = (share, text) => h("span.bar", h("progress", { value: share, max: 1 }), text);

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

export function select(name, options, chosen, attributes = {}) {
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", { name, ...attributes }, options.map((each) => option(Array.isArray(each) ? each : [each, each])));
}

/** A button whose failure is shown in a dialog, which no refresh of the page can wipe. */
export function action(label, work, selector = "button") {
  async function onclick({ detail, currentTarget: target }) {
    // The second half of a double click may meet the button that undoes the first.
    if (detail > 1 || target.isBusy) return;
    target.isBusy = true;
    await work().catch((error) => {
      const dialog = h("dialog", notice("bad", error.message), h("form", { method: "dialog" }, h("button", "Close")));
      dialog.onclose = () => dialog.remove();
      document.body.append(dialog);
      dialog.showModal();
    });
    target.isBusy = false;
  }
  return h(selector, { type: "button", onclick, "data-key": label }, label);
}
