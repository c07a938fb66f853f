// Choosing one of many classes by typing a part of its name.

import { h } from "./dom.js";
import { count } from "./format.js";

const SHOWN = 8;

/** The name itself comes first, then those that start with the text, then those that hold it. */
function matching(classes, typed) {
  const text = typed.trim().toLowerCase();
  const rank = (name, lower = name.toLowerCase()) =>
    [name === typed, lower === text, lower.startsWith(text), lower.includes(text)].indexOf(true);
  return classes.filter((name) => rank(name) >= 0).sort((a, b) => rank(a) - rank(b));
}

/** Gives a function that returns its content. `close` is called with the class, or with nothing. */
export function picker(classes, close, redraw) {
  let found = classes, active = 0;

  function oninput(event) {
    [found, active] = [matching(classes, event.target.value), 0];
    redraw();
  }

  function onkeydown(event) {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || !(move || event.key === "Enter")) return;
    event.preventDefault();
    if (!found.length) return;
    if (!move) return void (event.repeat || close(found[active]));
    active = (active + move + found.length) % found.length;
    redraw();
  }

  return () => {
    const first = Math.max(0, active - SHOWN + 1);
    const option = (name, place) => h("li",
      { id: `class-${first + place}`, role: "option", "aria-selected": String(first + place === active), onclick: () => close(name) }, name);
    return h("div.picker",
      h("input", {
        role: "combobox", "aria-label": "Label", "aria-expanded": "true", "aria-controls": "classes", "aria-activedescendant": `class-${active}`,
        placeholder: "Type a label", autocomplete: "off", oninput, onkeydown,
      }),
      h("ul", { id: "classes", role: "listbox" }, found.slice(first, first + SHOWN).map(option)),
      h("small", found.length ? `${found.length > SHOWN ? `${count(found.length)} match. ` : ""}↑ ↓ to move, Enter to choose` : "No class matches", ", Esc to close."));
  };
}
