// Single keys as commands, such that one press or click is one command.

import { h } from "./dom.js";

const isTyping = ({ target }) => target.matches("textarea, select, input:not([type=radio], [type=checkbox])");

/** On a layout that has no Latin letters, the key in that letter's place. */
const nameOf = ({ key, code }) => (/^[ -~]+$/.test(key) ? key : code.replace("Key", "")).toUpperCase();

/** `commands` gives a list of {key, run, disabled}. Escape works while typing too. */
export function listen(commands, signal) {
  let held;
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing || document.querySelector("dialog[open]")) return;
    // A held key would type into the field that it has opened, or press a button again and again.
    if (event.repeat) return void ([held, "Enter"].includes(event.code) && event.preventDefault());
    held = null;
    if (isTyping(event) && event.key !== "Escape") return;
    const command = commands().find(({ key }) => key.toUpperCase() === nameOf(event));
    if (!command || command.disabled) return;
    event.preventDefault();
    held = event.code;
    command.run();
  }, { signal });
  // By the second half of a double click, another row is under the pointer.
  addEventListener("click", (event) => event.detail > 1 && event.target.closest("button, li") && event.stopPropagation(), { signal, capture: true });
}

export const keyButton = ({ key, name, run, disabled }) =>
  h("button", { type: "button", disabled, onclick: () => run(), "aria-keyshortcuts": key }, h("kbd", { "aria-hidden": "true" }, key), name);
