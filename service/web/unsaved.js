// Says on every view that decisions are not reaching the server.

import { h, show } from "./dom.js";
import { counted } from "./format.js";
import { delay, discardRefused, outbox, refusalOf, refused, sendAgain, unsaved } from "./outbox.js";
import { button } from "./parts.js";

const banner = document.querySelector("#unsaved");

function discard() {
  if (!confirm(`Discard ${counted(refused().length, "unsaved decision")}?`)) return;
  discardRefused();
  location.reload();
}

outbox.addEventListener("change", () => {
  const [first] = refused();
  banner.hidden = !first && !(delay && unsaved().length);
  if (banner.hidden) return;
  show(banner,
    h("span", `Not saved: ${counted(unsaved().length, "decision")}. `, first ? refusalOf(first) : `${delay} Trying again… Keep this tab open.`),
    first && [button("Try again", sendAgain), button("Discard", discard)]);
});
