// What a review leads to: another run, and the corrected file.

import { download, get, post } from "./api.js";
import { mayCreate, mayReview } from "./caller.js";
import { h } from "./dom.js";
import { count, counted, shortId } from "./format.js";
import { revision, saved } from "./outbox.js";
import { action, card, notice, table, warnings } from "./parts.js";
import { SESSION } from "./reviewing.js";

const MOST_COUNTED = 10_000, LISTED = 100;
const SCOPES = [["Reviewed rows, and confident suggestions for the rest", {}], ["Reviewed rows only", { confidence: 1 }]];

/** Gives a function that returns the button, for a number of reviewed rows. */
export function rerunButton(job) {
  // Until a decision changes, a second click or a repeat after a lost answer finds the same job.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  async function rerun() {
    await saved(job.spec.dataset.id);
    const next = await post(`jobs/${job.id}/rerun`, null, { headers: { "Idempotency-Key": `${key}-${revision}` } });
    location.hash = `#/jobs/${next.id}`;
  }
  const label = (reviewed) => `Run again with ${counted(reviewed, "reviewed row")}`;
  return (reviewed, total, selector) => reviewed >= total ? h("span.muted", "Every row is reviewed, so the corrected file is ready.") : mayCreate() && Object.assign(action(label(reviewed), rerun, selector), { disabled: !reviewed });
}

/** Gives a function that returns the card. */
export function correctedCard(job, redraw) {
  let query = SCOPES[0][1], isBusy = false, last;

  async function fetchFile() {
    await saved(job.spec.dataset.id);
    const chosen = query;
    const { name, headers } = await download(`jobs/${job.id}/corrected`, null, chosen);
    last = { name, revision, notes: JSON.parse(headers.get("BROS-Warnings") ?? "[]") };
    last.changes = await get(`jobs/${job.id}/changes`, { ...chosen, format: "json", limit: MOST_COUNTED });
  }

  const fetchChanges = () => saved(job.spec.dataset.id).then(() => download(`jobs/${job.id}/changes`, `${shortId(job.id)}-changes.csv`, query));

  const once = (work) => async () => {
    if (isBusy) return;
    isBusy = true;
    redraw();
    await work().finally(() => ((isBusy = false), redraw()));
  };

  const scope = ([name, own]) => h("label.check", h("input", { type: "radio", name: "scope", checked: own === query, onchange: () => (query = own) }), name);

  return () => card("The corrected file",
    h("p.muted", "Your own file, with labels changed and dropped rows left out."),
    h("div", SCOPES.map(scope)),
    h("p.actions", action("Download corrected file", once(fetchFile)), action("Download list of changes", once(fetchChanges)), isBusy && h("span.muted", "Preparing…")),
    h("div.receipt", last && receipt(last)),
    h("p.muted", "To label new rows with this job’s model: ", h("code", `bros predict ${shortId(job.id)} FILE`)));
}

function receipt({ name, notes, changes, revision: then }) {
  if (!changes) return warnings(notes);
  const { items, next_cursor: more } = changes;
  const reviewed = items.filter((each) => each.source === "review").length;
  const row = (each) => [each.id ?? each.index, each.label, each.new_label ?? h("span.muted", "dropped"), each.source];
  const sources = more ? "" : `: ${count(reviewed)} from the review and ${count(items.length - reviewed)} from suggestions`;
  return [
    notice("info", `${name} has ${more ? "more than " : ""}${counted(items.length, "change")}${sources}.`, then !== revision && " Later decisions are not in it."),
    warnings(notes),
    items.length > 0 && h("details", h("summary", items.length > LISTED ? `The first ${LISTED} changes` : "The changes"),
      h("div.tall", table(["Row", "Was", "Now", "From"], items.slice(0, LISTED).map(row)))),
  ];
}

/** For a job's own page: a function that returns the way to its review and its file, or why there is none. */
export async function nextSteps(job, redraw) {
  const review = await get(`jobs/${job.id}/review`, { limit: 1, session: SESSION }).catch((error) => (error.isPassing ? Promise.reject(error) : error));
  if (review instanceof Error) return () => h("p.muted", review.message.replace(job.id, shortId(job.id)));
  const dataset = await get(`datasets/${review.dataset_id}`);
  const corrected = correctedCard(job, redraw), rerun = rerunButton(job);
  const isBlind = !dataset.summary.rows.validation && !job.spec.dataset.reviewed && !job.spec.dataset.validation_size;
  const link = (await mayReview(dataset)) ? ["a.button.primary", "Review rows"] : ["a.button", "See the decisions"];
  return () => h("div.columns.even",
    card("Review",
      isBlind
        ? notice("info", "This job had no trusted rows, so it could only compare your labels with each other. Review some rows and run it again, and it will trust those.")
        : h("p.muted", job.spec.dataset.reviewed ? "This job trusted the rows that had been reviewed when it was submitted." : "Check the rows that the job is least sure of. The next run trusts them."),
      h("p", `${count(review.reviewed)} of ${counted(review.total, "row")} reviewed.`),
      h("p.actions", h(link[0], { href: `#/review/${job.id}` }, link[1]), review.reviewed > 0 && rerun(review.reviewed, review.total))),
    corrected());
}
