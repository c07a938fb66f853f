// A view's filters, page and ticks live in the address, so that Back and a link restore them.

const query = () => new URLSearchParams(location.hash.split("?")[1]);

export const setting = (name) => query().get(name) ?? "";
export const settings = (name) => setting(name).split(",").filter(Boolean);

/** It replaces the entry in the history, and so does not leave the view. */
export function remember(changes) {
  const next = query();
  for (const [name, value] of Object.entries(changes)) {
    if (String(value)) next.set(name, value);
    else next.delete(name);
  }
  history.replaceState(null, "", `${location.hash.split("?")[0] || "#/jobs"}${next.size ? "?" : ""}${next}`);
}
