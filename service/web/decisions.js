// The decisions so far, and what the random ones say of all the labels.

import { h } from "./dom.js";
import { count, counted, percent } from "./format.js";
import { unsaved } from "./outbox.js";
import { button, card, table } from "./parts.js";

const ENOUGH_RANDOM = 10, LISTED = 20, Z = 1.96;

export const rowName = ({ index, id }) => (id == null ? `Row ${index}` : `Row ${index} (${id})`);

export function outcome({ label, given_label: given }) {
  if (label == null) return [h("span.label", given), " dropped"];
  if (label === given) return [h("span.label", given), " kept"];
  return [h("span.label.doubted", given), " → ", h("span.label.suggested", label)];
}

export function tally(decisions, total) {
  const all = [...decisions.values()];
  const dropped = all.filter(({ label }) => label == null).length;
  const changed = all.filter((each) => each.label !== each.given_label).length - dropped;
  return `${count(all.length)} of ${count(total)} reviewed · ${count(changed)} changed · ${count(dropped)} dropped`;
}

/** Wilson's 95% score interval. */
function interval(wrong, size) {
  const half = Z * Math.sqrt((wrong * (size - wrong)) / size + Z ** 2 / 4);
  return [-half, half].map((side) => percent(Math.max(0, (wrong + Z ** 2 / 2 + side) / (size + Z ** 2))));
}

export function sampleCard({ random_reviewed: size, random_wrong: wrong }) {
  return card("How many labels are wrong",
    size < ENOUGH_RANDOM
      ? h("p", `An estimate needs ${counted(ENOUGH_RANDOM - size, "more random row")}.`)
      : h("p", h("strong", `About ${Math.round((100 * wrong) / size)}%`),
        ` of the given labels (95% interval: ${interval(wrong, size).join(" to ")}). Of ${count(size)} random rows, ${count(wrong)} needed a change or were dropped.`),
    h("p.muted", "Some rows are drawn at random, because the doubtful ones alone would make your labels look worse than they are."));
}

/** Gives a function that returns the card. `act` runs a change to the review, and is null for those who may make none. */
export function decisionsCard(review, redraw) {
  let listed = LISTED;
  const more = () => ((listed *= 5), redraw());
  return (act) => {
    const waiting = new Set(unsaved(review.dataset).map((entry) => entry.index));
    const row = ({ index, ...decision }) => [
      rowName({ index, ...decision }),
      h("span.wrap", outcome(decision)),
      h("small", Object.values(review.rows.get(index)?.values ?? {}).join(", ").slice(0, 300)),
      waiting.has(index) ? h("span.badge.warning", "unsaved") : h("small", decision.reviewer),
      act && h("span.actions.small",
        review.rows.has(index) && button("Change", () => act(() => review.change(index))),
        button("Undo", () => act(() => review.takeBack(index)))),
    ];
    const newest = [...review.decisions.values()].slice(-listed).reverse();
    return card("Decisions so far",
      newest.length ? h("div.decisions", table(["Row", "Decision", "", "", ""], newest.map(row), [], newest.map(({ index }) => `row ${index}`))) : h("p.muted", "None yet."),
      review.decisions.size > listed && h("p", button("Show older ones", more)));
  };
}
