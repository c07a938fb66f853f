// Says on every view that decisions are not reaching the server.

import { h, show } from "./dom.js";
import { counted } from "./format.js";
import { delay, discardRefused, outbox, refusalOf, refused, resolve, sendAgain, unsaved } from "./outbox.js";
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
    h("span", `Not saved: ${counted(unsaved().length, "decision")}. `, first ? refusalOf(first).message : `${delay} Trying again… Keep this tab open.`),
    refusalOf(first)?.errors.some(({ field }) => field === "on_conflict")
      ? [button("Keep theirs", () => resolve(false)), button("Replace it with mine", () => resolve(true))]
      : first && [button("Try again", sendAgain), button("Discard", discard)]);
});
