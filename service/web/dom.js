// Building elements. Text only ever becomes a text node, so a user's label cannot be markup.

const SVG = new Set(["svg", "g", "path", "line", "circle", "text", "title"]);
const HANDLERS = ["onclick", "onchange", "oninput", "onkeydown", "onsubmit"];

/** h("a.button", {href}, ...children). Children that are null or false are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(isShown));
  return element;
}

const isShown = (value) => value != null && value !== false;

/** Give `parent` these children, changing only what differs, so that clicks and focus survive. */
export function show(parent, ...children) {
  adopt(parent, h("div", ...children));
}

/** An element with a `data-key` only ever stands for that one thing. */
const keyOf = (node) => node.dataset?.key;

function adopt(parent, model) {
  const wanted = [...model.childNodes];
  const keys = new Set(wanted.map(keyOf));
  for (const child of [...parent.childNodes]) if (keyOf(child) && !keys.has(keyOf(child))) child.remove();
  wanted.forEach((node, position) => {
    let old = parent.childNodes[position];
    if (old && keyOf(old) !== keyOf(node)) {
      const same = keyOf(node) && [...parent.childNodes].slice(position).find((child) => keyOf(child) === keyOf(node));
      if (!same) return void parent.insertBefore(node, old);
      // Moving a node takes its focus away, so the others go round it.
      while ((old = parent.childNodes[position]) !== same) parent.append(old);
    }
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.nodeType !== Node.TEXT_NODE) update(old, node);
    else if (old.data !== node.data) old.data = node.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, model) {
  for (const name of old.getAttributeNames()) {
    // Whether a <details> is open is the user's choice.
    if (!model.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = model[name];
  if (["checkbox", "radio"].includes(old.type)) old.checked = model.checked;
  adopt(old, model);
}
