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

/** A header that starts with # belongs to a column of numbers. A row's note goes below it, across the table. */
export function table(headers, rows, notes = []) {
  const style = (column) => ({ class: headers[column].startsWith("#") && "numeric" });
  return h("div.scroll", h("table",
    h("thead", h("tr", headers.map((name, column) => h("th", style(column), name.slice(name.startsWith("#") ? 1 : 0))))),
    h("tbody", rows.map((cells, row) => [
      h("tr", cells.map((cell, column) => h("td", style(column), cell))),
      notes[row] && h("tr.note", h("td", { colspan: headers.length }, notes[row])),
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
  const onclick = () => work().catch((error) => {
    const dialog = h("dialog", notice("bad", error.message), h("form", { method: "dialog" }, h("button", "Close")));
    dialog.onclose = () => dialog.remove();
    document.body.append(dialog);
    dialog.showModal();
  });
  return h(selector, { type: "button", onclick }, label);
}

/** A form that cannot be sent twice at once, and keeps what was typed if it is refused. */
export function form(label, send, ...children) {
  const submit = h("button.primary", label);
  const outcome = h("div");
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    outcome.replaceChildren(h("p.muted", h("progress"), " Working…"));
    try {
      await send(element);
      outcome.replaceChildren();
    } catch (error) {
      outcome.replaceChildren(...refusal(error, element));
    }
    submit.disabled = false;
  }
  const element = h("form", { onsubmit }, ...children, outcome, submit);
  return element;
}

function refusal(error, element) {
  const [{ field: name, choices } = {}] = error.errors ?? [];
  if (!choices?.length) return [notice("bad", error.message)];
  const choose = (choice) => () => {
    element.elements[name].value = choice;
    element.requestSubmit();
  };
  return [
    notice("warning", "Which column holds the labels?"),
    h("p.actions", choices.map((choice) => button(choice, choose(choice)))),
  ];
}
