// Whom a dataset is shared with, for those who may change that.

import { get, post, remove } from "./api.js";
import { h, show } from "./dom.js";
import { form } from "./forms.js";
import { action, card, field, table } from "./parts.js";

export async function sharesCard({ id }) {
  const path = `datasets/${id}/shares`, list = h("div");

  async function read() {
    const { items } = await get(path);
    const stop = ({ owner }) => action("Stop sharing", () => remove(`${path}?key=${owner}`).then(read));
    const rows = items.map((each) => [each.owner_name, each.review ? "review" : "read", stop(each)]);
    show(list, items.length > 0 && table(["Shared with", "To", ""], rows, [], items.map((each) => each.owner)));
  }

  async function send({ elements: { key, review } }) {
    await post(`${path}?${new URLSearchParams({ key: key.value.trim(), review: review.checked })}`);
    key.value = "";
    await read();
  }

  await read();
  return card("Sharing", list, form("Share", send,
    h("div.fields", field("Share with", h("input", { name: "key", required: true }), "The name of a key.")),
    h("label.check", h("input", { name: "review", type: "checkbox" }), "Let it review the rows")));
}
