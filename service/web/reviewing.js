// The state of a review: the rows to come, the decisions that stand, and what can be undone.
// Every change takes effect here at once, and the outbox brings the server up to date.

import { get, stored } from "./api.js";
import { caller } from "./caller.js";
import { add, unsaved } from "./outbox.js";

const AHEAD = 40, FEW = 20, MOST_PROPOSED = 200, EARLIER = 100;

/** Names this browser, so that people who share a key, or have none, are given different rows. */
export const SESSION = (localStorage[stored("session")] ??= crypto.getRandomValues(new Uint32Array(2)).join("-"));

export async function readDecisions(dataset) {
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
  #changes = 0;
  #opened = new Set();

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
    const waiting = new Set(unsaved(this.dataset).map((entry) => entry.index));
    const saved = [...this.#own].filter(([index]) => !waiting.has(index));
    const changes = this.#changes;
    const lacksRows = !this.summary || [...this.decisions.keys()].slice(-FEW).some((index) => !this.rows.has(index));
    const { items, decided, ...summary } = await get(`jobs/${this.job}/review`, { limit, session: SESSION, decided: lacksRows && EARLIER });
    const decisions = await readDecisions(this.dataset);
    this.summary = summary;
    for (const row of decided) if (!this.rows.has(row.index)) this.rows.set(row.index, row);
    // What was saved before this reading began is in it, or has been replaced since.
    if (changes === this.#changes) for (const [index] of saved) this.#own.delete(index);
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
    this.#opened.add(index);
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

  change(index) {
    this.#opened.add(index);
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
    // Someone else's decision is replaced without a question only by one who has asked to change it.
    const reviewer = this.decisions.get(index)?.reviewer;
    const replaces = this.#opened.has(index) && reviewer != null && reviewer !== caller?.name;
    this.#changes++;
    this.#own.delete(index);
    this.#own.set(index, decision);
    this.#stand(index, decision);
    const job = decision?.job_id ?? this.job;
    const instead = job === this.job ? null : { job: this.job, action: decision.action === "accept" ? "relabel" : decision.action };
    add({ ...decision, dataset: this.dataset, index, job, instead, replaces });
  }
}
