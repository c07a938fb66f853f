// Forms that keep what was typed when they are refused, and mark the fields at fault.

import { Problem } from "./api.js";
import { h } from "./dom.js";
import { button, notice } from "./parts.js";

/** A browser's own number field would drop a comma in silence, and read 0,4 as 4. */
export const numeric = (name, placeholder = "default") => h("input", { name, inputmode: "decimal", "data-number": true, placeholder });

/** A refusal that the page makes itself, in the server's form. */
export const invalid = (field, message) => new Problem(422, message, [{ field, message }]);

/** It cannot be sent twice at once. `send` may return something to show below the fields. */
export function form(label, send, ...children) {
  const submit = h("button.primary", label);
  const outcome = h("div");
  async function onsubmit(event) {
    event.preventDefault();
    if (submit.disabled) return;
    submit.disabled = true;
    for (const note of element.querySelectorAll(".fault")) note.remove();
    for (const input of element.elements) input.removeAttribute("aria-invalid");
    outcome.replaceChildren(h("p.muted", h("progress"), " Working…"));
    try {
      await check(element);
      outcome.replaceChildren(...((await send(element)) ?? []));
    } catch (error) {
      outcome.replaceChildren(...refusal(error, element));
    }
    submit.disabled = false;
  }
  const element = h("form", { onsubmit, novalidate: true }, ...children, outcome, submit);
  return element;
}

async function check(element) {
  for (const input of element.elements) {
    if (!input.validity.valid) throw invalid(input.name, input.validationMessage);
    if ("number" in input.dataset && !Number.isFinite(Number(input.value))) {
      throw invalid(input.name, `“${input.value}” is not a number. Write it as 0.4, 1e-3 or 5000.`);
    }
    // A browser will not read a file that has changed since it was chosen.
    await input.files?.[0]?.slice(0, 1).arrayBuffer().catch(() => {
      input.value = "";
      throw invalid(input.name, "The file has changed or moved. Choose it again.");
    });
  }
}

/** Returns the name that the form gives the field, or else the server's. */
function mark(element, { field, message }) {
  const input = element.elements.namedItem(field), label = input?.closest?.("label.field");
  if (!label) return field;
  input.setAttribute("aria-invalid", "true");
  input.closest("details")?.setAttribute("open", "");
  label.append(h("small.fault", message));
  return label.firstChild.textContent;
}

function refusal(error, element) {
  const errors = error.errors ?? [];
  const lines = errors.map((each) => `${mark(element, each)}: ${each.message}`);
  element.querySelector("[aria-invalid]")?.focus();
  const [{ field, choices = [] } = {}] = errors;
  const shown = notice("bad", lines.join("\n") || error.message);
  // If one has been chosen and refused, another of the same list would fare no better.
  const isAsked = choices.length > 0 && !element.dataset.chosen;
  delete element.dataset.chosen;
  return isAsked ? [shown, ...offer(element, field, choices)] : [shown];
}

/** Buttons that fill in the field and send the form again. */
export function offer(element, field, choices, before = async () => {}) {
  const choose = (choice) => async () => {
    await before();
    element.elements[field].value = element.dataset.chosen = choice;
    element.requestSubmit();
  };
  return [notice("warning", "Which column holds the labels?"), h("p.actions", choices.map((choice) => button(choice, choose(choice))))];
}

/** Gives a function from a request's body to its idempotency key, so that sending it again is safe. */
export function idempotency() {
  const keys = new Map();
  return (body) => {
    const text = JSON.stringify(body);
    if (!keys.has(text)) keys.set(text, crypto.getRandomValues(new Uint32Array(4)).join("-"));
    return { headers: { "Idempotency-Key": keys.get(text) } };
  };
}
