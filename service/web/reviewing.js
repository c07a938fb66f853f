// The state of a review: the rows to come, the decisions that stand, and what can be undone.
// Every change takes effect here at once, and the outbox brings the server up to date.

import { get } from "./api.js";
import { add, unsaved } from "./outbox.js";

const AHEAD = 40, FEW = 20, MOST_PROPOSED = 200;

async function readDecisions(dataset) {
  const all = [];
  let cursor;
  do {
    const page = await get(`datasets/${dataset}/decisions`, { cursor });
    all.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return all.reverse();
}

export class Reviewing {
  /** The first is on the screen. */
  queue = [];
  /** Rows by index: those that were skipped, and all whose content is here. */
  skipped = new Map();
  rows = new Map();
  /** By index, oldest first. */
  decisions = new Map();
  steps = [];
  isExhausted = false;
  /** This tab's own decisions, or null for one taken back. An answer of the server's may be older. */
  #own = new Map();

  constructor(job) {
    this.job = job.id;
    this.dataset = job.spec.dataset.id;
    for (const entry of unsaved(this.dataset)) this.#own.set(entry.index, entry.action ? entry : null);
  }

  get row() {
    return this.queue[0];
  }

  get isLow() {
    return this.queue.length < FEW && !this.isExhausted;
  }

  /** Learn of more rows, and of other people's decisions. The row on the screen stays. */
  async refresh() {
    const limit = Math.min(AHEAD + this.skipped.size + unsaved(this.dataset).length, MOST_PROPOSED);
    const { items, ...summary } = await get(`jobs/${this.job}/review`, { limit });
    const decisions = await readDecisions(this.dataset);
    this.summary = summary;
    this.decisions = new Map(decisions.map((each) => [each.index, each]));
    this.#own.forEach((decision, index) => this.#stand(index, decision));
    const isOpen = ({ index }) => !this.decisions.has(index) && !this.skipped.has(index);
    const queued = new Set(this.queue.map((row) => row.index));
    const fresh = items.filter((row) => isOpen(row) && !queued.has(row.index));
    for (const row of fresh) this.rows.set(row.index, row);
    this.queue = [...this.queue.filter((row, place) => place === 0 || isOpen(row)), ...fresh];
    this.isExhausted = items.length < limit || (limit === MOST_PROPOSED && !fresh.length);
  }

  decide(action, chosen) {
    const row = this.queue.shift();
    const label = { accept: row.suggested_label, keep: row.label, relabel: chosen, drop: null }[action];
    this.steps.push({ index: row.index, before: this.decisions.get(row.index) });
    this.#save(row.index, { index: row.index, id: row.id, action, label, given_label: row.label, job_id: this.job });
  }

  skip() {
    const row = this.queue.shift();
    if (!this.decisions.has(row.index)) this.skipped.set(row.index, row);
    this.steps.push({ index: row.index, isSkip: true });
  }

  takeBack(index) {
    if (!this.decisions.has(index)) return;
    this.steps.push({ index, before: this.decisions.get(index) });
    this.#save(index, null);
    this.isExhausted = false;
    this.open(index);
  }

  undo() {
    const { index, before, isSkip } = this.steps.pop();
    if (!isSkip) this.#save(index, before ?? null);
    this.open(index);
  }

  /** Put a row on the screen, if its content is here. */
  open(index) {
    if (!this.rows.has(index)) return;
    this.skipped.delete(index);
    const others = this.queue.filter((row) => row.index !== index && !this.decisions.has(row.index));
    this.queue = [this.rows.get(index), ...others];
  }

  reopenSkipped() {
    this.queue.push(...[...this.skipped.values()].filter((row) => !this.decisions.has(row.index)));
    this.skipped.clear();
    this.isExhausted = false;
  }

  #stand(index, decision) {
    this.decisions.delete(index);
    if (decision) this.decisions.set(index, decision);
  }

  #save(index, decision) {
    this.#own.delete(index);
    this.#own.set(index, decision);
    this.#stand(index, decision);
    const job = decision?.job_id ?? this.job;
    const instead = job === this.job ? null : { job: this.job, action: decision.action === "accept" ? "relabel" : decision.action };
    add({ ...decision, dataset: this.dataset, index, job, instead });
  }
}
