// Decisions on their way to the server. They outlive a reload, and are sent whichever view is open.
//
// An entry is {dataset, job, index, action, label}, and one with no action takes a decision back.
// Only a row's latest entry is kept and only one request is out at a time, so none overtakes another.

import { post, remove, stored } from "./api.js";

const MOST_SENT = 500, RETRY_MILLISECONDS = 2000, PATIENCE_MILLISECONDS = 30_000;
const NAME = stored("unsaved");

let entries = JSON.parse(sessionStorage.getItem(NAME) ?? "[]");
let sending = Promise.resolve(), timer;
const refusals = new WeakMap();

/** Gives a `change` event whenever an entry comes, goes or fails. */
export const outbox = new EventTarget();
/** Grows with each decision that is made in this tab. */
export let revision = 0;
/** Why the last request failed, if it will be tried again. */
export let delay = null;

export const unsaved = (dataset) => entries.filter((entry) => !dataset || entry.dataset === dataset);
export const refused = () => entries.filter((entry) => refusals.has(entry));
export const refusalOf = (entry) => refusals.get(entry);

function keep(kept) {
  entries = kept;
  sessionStorage.setItem(NAME, JSON.stringify(entries));
  outbox.dispatchEvent(new Event("change"));
}

export function add(entry) {
  revision++;
  keep([...entries.filter(({ dataset, index }) => dataset !== entry.dataset || index !== entry.index), entry]);
  if (!delay) send();
}

export const discardRefused = () => keep(entries.filter((entry) => !refusals.has(entry)));

/** Settles the first refusal, a conflict, for this tab's decision or for the other's. */
export function resolve(isMine) {
  const [entry] = refused();
  refusals.delete(entry);
  entry.replaces = true;
  keep(isMine ? entries : entries.filter((each) => each !== entry));
  return send();
}

export function sendAgain() {
  entries.forEach((entry) => refusals.delete(entry));
  return send();
}

/** For what depends on a dataset's decisions. It fails unless the server has them all. */
export async function saved(dataset) {
  await sendAgain();
  if (unsaved(dataset).length) throw new Error("Some decisions are not saved yet, and would be left out. Try again once they are.");
}

const isAlone = (entry) => entry.replaces || entry.mayConflict;

function send() {
  return (sending = sending.then(sendAll));
}

async function sendAll() {
  clearTimeout(timer);
  for (let first; (first = entries.find((entry) => !refusals.has(entry))); ) {
    const goesWith = (entry) => entry.action && entry.job === first.job && !refusals.has(entry) && !isAlone(entry);
    const batch = first.action && !isAlone(first) ? entries.filter(goesWith).slice(0, MOST_SENT) : [first];
    const error = await deliver(batch).then(() => null, (failure) => failure);
    const isRefusal = error?.status >= 400 && error.status < 500 && !error.isPassing;
    delay = error && !isRefusal ? error.message : null;
    // One conflict refuses the whole request, so each is sent again alone.
    if (error?.status === 409 && batch.length > 1) batch.forEach((entry) => (entry.mayConflict = true));
    else if (isRefusal) batch.forEach((entry) => refuse(entry, error));
    keep(error ? entries : entries.filter((entry) => !batch.includes(entry)));
    if (delay) return void (timer = setTimeout(send, RETRY_MILLISECONDS));
  }
}

function deliver(batch) {
  const [{ dataset, job, index, action, replaces }] = batch;
  const onConflict = replaces ? "replace" : "refuse";
  const options = { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) };
  if (!action) return remove(`datasets/${dataset}/decisions/${index}?on_conflict=${onConflict}`, options);
  const decisions = batch.map((entry) => ({ index: entry.index, action: entry.action, label: entry.action === "relabel" ? entry.label : null }));
  return post(`jobs/${job}/decisions`, { decisions, on_conflict: onConflict }, options);
}

/** A decision that is restored names its first job, which may be gone. `instead` says the same through another. */
function refuse(entry, error) {
  if (error.status === 404 && entry.instead) Object.assign(entry, entry.instead, { instead: null });
  else refusals.set(entry, error);
}

addEventListener("beforeunload", (event) => entries.length && event.preventDefault());
