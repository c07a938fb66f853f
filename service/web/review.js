// Reviewing a job's rows, one at a time.

import { get } from "./api.js";
import { caller, mayReview } from "./caller.js";
import { correctedCard, rerunButton } from "./corrected.js";
import { decisionsCard, outcome, rowName, sampleCard, tally } from "./decisions.js";
import { h } from "./dom.js";
import { count, counted, datasetName, percent, shortId } from "./format.js";
import { keyButton, listen } from "./keys.js";
import { outbox, unsaved } from "./outbox.js";
import { button, card, heading, notice } from "./parts.js";
import { picker } from "./picker.js";
import { Reviewing } from "./reviewing.js";

const QUIET_MILLISECONDS = 1000, FOLLOW_MILLISECONDS = 2000, LONG_VALUE = 40;
const REASONS = { doubtful: "The job is unsure", sure: "The job would change it", random: "Drawn at random" };

export function reviewView(page, id) {
  let draw;
  return async () => {
    if (!draw) {
      const job = await get(`jobs/${id}`);
      const review = new Reviewing(job);
      await review.refresh();
      const dataset = await get(`datasets/${review.dataset}`);
      draw = desk(page, job, dataset, review, await mayReview(dataset));
    }
    return draw();
  };
}

function desk(page, job, dataset, review, mayDecide) {
  const redraw = () => page.show(draw());
  const decisions = decisionsCard(review, redraw), corrected = correctedCard(job, redraw), rerun = rerunButton(job);
  let picking, failure, timer, isRefreshing, cost = 0;

  async function refresh() {
    if (page.signal.aborted) return;
    if (isRefreshing || document.hidden) return refreshSoon();
    isRefreshing = true;
    const start = performance.now();
    failure = await review.refresh().then(() => null, (error) => error);
    cost = performance.now() - start;
    isRefreshing = false;
    if (!failure || failure.isPassing || failure.status >= 500) refreshSoon(review.isLow || failure ? 0 : FOLLOW_MILLISECONDS);
    redraw();
  }

  function refreshSoon(extra = 0) {
    clearTimeout(timer);
    // The server reads the whole table for it, so a large one is asked for less often.
    timer = setTimeout(refresh, QUIET_MILLISECONDS + extra + (review.isLow || failure ? 0 : 4 * cost));
  }

  function act(change) {
    picking = null;
    change();
    redraw();
    // So that Enter cannot press a button that now stands for another row, and arrows scroll this one.
    const content = document.querySelector(".specimen");
    content.scrollTop = 0;
    content.focus({ preventScroll: true });
    content.parentNode.scrollIntoView({ block: "nearest" });
    if (review.isLow && !failure) refresh();
  }

  function pick() {
    picking = picker(review.summary.classes, (label) => act(() => label === undefined || review.decide("relabel", label)), redraw);
    redraw();
    document.querySelector(".picker input").focus();
    document.querySelector(".picker").scrollIntoView({ block: "nearest" });
  }

  function commands() {
    const onRow = (key, name, run) => ({ key, name, run, disabled: !review.row });
    const deciding = (action) => () => act(() => review.decide(action));
    return [
      onRow("A", "Accept suggested", deciding("accept")),
      onRow("K", "Keep given", deciding("keep")),
      onRow("L", "Other label", () => (picking ? act(() => {}) : pick())),
      onRow("D", "Drop row", deciding("drop")),
      onRow("S", "Skip", () => act(() => review.skip())),
      { key: "U", name: "Undo", run: () => act(() => review.undo()), disabled: !review.steps.length },
    ];
  }

  function ending() {
    if (!review.isExhausted) return h("p.empty", "Fetching more rows…");
    if (!review.skipped.size) return h("p.empty", review.summary.reserved ? `The other ${counted(review.summary.reserved, "row")} are with other reviewers.` : "Every row has been reviewed.");
    return h("p.empty", button(`Go through the ${counted(review.skipped.size, "skipped row")}`, () => act(() => review.reopenSkipped())));
  }

  function rowCard() {
    const { row } = review, waiting = unsaved(dataset.id).length, last = review.steps.at(-1);
    const standing = row && review.decisions.get(row.index), latest = last && review.decisions.get(last.index);
    return h("section.card.desk",
      h("div.heading",
        h("h2", { title: row?.id }, row && rowName(row)),
        h("span", standing && ["Now: ", outcome(standing), " "], row?.reason && h("span.badge", REASONS[row.reason === "doubtful" && row.suspicion > 0.9 ? "sure" : row.reason]))),
      h("div.specimen", { tabindex: 0 }, row ? content(row) : ending()),
      h("dl.verdict", row && [
        h("div", h("dt", "Given"), h("dd", h(row.label === row.suggested_label ? "span.label" : "span.label.doubted", row.label))),
        h("div", h("dt", "Suggested"), h("dd", h("span.label.suggested", row.suggested_label))),
        h("div", h("dt", "Suspicion"), h("dd", percent(row.suspicion))),
      ]),
      h("div.keys", commands().map(keyButton), picking?.()),
      h("div.heading",
        h("small", last && ["Last: ", rowName(review.rows.get(last.index) ?? last), " ", last.isSkip ? "skipped" : latest ? outcome(latest) : "undecided again"]),
        h("span", { class: `badge ${waiting ? "warning" : "succeeded"}` }, waiting ? `${count(waiting)} unsaved` : "All saved")));
  }

  const draw = () => [
    heading(
      ["Review of ", h("a", { href: `#/datasets/${dataset.id}` }, datasetName(dataset))],
      [h("a", { href: `#/jobs/${job.id}` }, `Job ${shortId(job.id)}`), " · ", tally(review.decisions, review.summary.total)],
      rerun(review.decisions.size, review.summary.total, "button.primary")),
    mayDecide ? rowCard() : card(null, notice("info", whyNot(dataset))),
    h("div", failure && notice("bad", `No more rows could be fetched. ${failure.message}`)),
    h("div.columns.even", sampleCard(review.summary), corrected()),
    decisions(mayDecide && act),
  ];

  if (mayDecide) listen(() => (picking ? [{ key: "Escape", run: () => act(() => {}) }] : commands()), page.signal);
  // Wherever the focus has gone, what is typed while the picker is open goes to it.
  addEventListener("keydown", ({ key, ctrlKey, metaKey }) => picking && key.length === 1 && !ctrlKey && !metaKey && document.querySelector(".picker input").focus(), { signal: page.signal, capture: true });
  outbox.addEventListener("change", () => {
    // It comes in the middle of a change, too.
    queueMicrotask(redraw);
    if (!unsaved(dataset.id).length) refreshSoon();
  }, { signal: page.signal });
  refreshSoon();
  return draw;
}

function whyNot({ owner_name: owner }) {
  if (caller.role === "read") return `A key with the role ${caller.role} can see decisions, and not make them.`;
  return `This dataset ${owner == null ? "has no owner" : `belongs to ${owner}`}, and has not been shared with you for review.`;
}

function content({ image, values }) {
  if (image) return h("img", { src: `data:image/png;base64,${image}`, alt: "The image to judge" });
  const cells = Object.entries(values);
  if (!cells.length) return notice("warning", "The server cannot show this row. Look it up in your file, or skip it.");
  const cell = ([name, value]) => h(cells.length === 1 || String(value).length > LONG_VALUE ? "div.long" : "div", h("dt", name), h("dd", value ?? "–"));
  return h("dl", cells.map(cell));
}
