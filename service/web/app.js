// Chooses the view from the address, keeps it fresh, and asks for a key when the server does.

import { get, hasKey, setKey } from "./api.js";
import { auditView } from "./audit.js";
import { caller, forgetCaller, mayAudit, mayCreate, readCaller } from "./caller.js";
import { readCatalog } from "./catalog.js";
import { compareView } from "./compare.js";
import { datasetsView, datasetView } from "./datasets.js";
import { h, show } from "./dom.js";
import { form } from "./forms.js";
import { jobView } from "./job.js";
import { jobsView } from "./jobs.js";
import { sendAgain } from "./outbox.js";
import { card, field, notice } from "./parts.js";
import { reviewView } from "./review.js";
import { sweepsView, sweepView } from "./sweeps.js";
import "./unsaved.js";
import { uploadView } from "./upload.js";

// For each section, its list and the view of one item. A view takes the page and the item's id, and
// gives a function that returns its content. It calls `page.later()` to be drawn again, or
// `page.show(content)` to change at once. `page.signal` is aborted when the view is left.
const VIEWS = new Map([
  ["jobs", [jobsView, jobView]],
  ["datasets", [datasetsView, datasetView]],
  ["sweeps", [sweepsView, sweepView]],
  ["upload", [uploadView]],
  ["compare", [jobsView, compareView]],
  ["review", [jobsView, reviewView]],
  ["audit", [auditView]],
]);
const REFRESH_MILLISECONDS = 1000, KEY_MILLISECONDS = 3000;

const main = document.querySelector("main");
const outage = document.querySelector("#outage");
const forget = document.querySelector("#forget");
const renewal = document.querySelector("#renewal");
let visit;

function route() {
  const [, name, id] = /^#\/(\w+)(?:\/([\w,-]+))?(?:\?.*)?$/.exec(location.hash) ?? [];
  const section = VIEWS.has(name) ? name : "jobs";
  const [list, item = list] = VIEWS.get(section);
  visit?.abort();
  const { signal } = (visit = new AbortController());
  let timer, latest = 0;
  const page = {
    signal,
    show: (content) => signal.aborted || show(main, content),
    later() {
      clearTimeout(timer);
      timer = setTimeout(() => (document.hidden && !signal.aborted ? page.later() : page.now()), REFRESH_MILLISECONDS);
    },
    async now() {
      if (signal.aborted) return;
      const turn = ++latest;
      const outcome = await readCaller().then(readCatalog).then(() => draw()).then((content) => ({ content }), (error) => ({ error }));
      if (!signal.aborted && turn === latest) settle(outcome, page);
    },
  };
  const draw = (id ? item : list)(page, id);
  const tab = list === jobsView ? "jobs" : section;
  for (const link of document.querySelectorAll("nav a")) link.classList.toggle("current", link.hash === `#/${tab}`);
  showCaller();
  main.replaceChildren();
  renewal.replaceChildren();
  page.now();
}

function showCaller() {
  forget.hidden = !hasKey();
  Object.assign(document.querySelector("#caller"), { hidden: !caller?.role, textContent: `${caller?.name} (${caller?.role})` });
  document.querySelector("#audit").hidden = !mayAudit();
  document.querySelector("#upload").hidden = !mayCreate();
}

function useKey(key) {
  setKey(key);
  forgetCaller();
  route();
  if (key) sendAgain();
}

function settle({ content, error }, page) {
  outage.hidden = !error?.isPassing;
  if (error?.status === 401) forgetCaller();
  showCaller();
  if (!error) {
    show(main, content);
  } else if (error.isPassing) {
    outage.textContent = `${error.message} Trying again…`;
    page.later();
  } else {
    visit.abort();
    renewal.replaceChildren();
    main.replaceChildren(error.status === 401 ? keyForm(error) : notice("bad", error.message));
  }
}

/** A view that is not drawn again, such as a form, keeps its content while a new key is asked for. */
async function checkKey() {
  if (document.hidden || !caller) return;
  const error = await get("me").then(() => null, (failure) => failure);
  if (error?.status !== 401 || !caller || visit.signal.aborted) return;
  forgetCaller();
  showCaller();
  renewal.replaceChildren(keyForm(error, async (key) => {
    setKey(key);
    await readCaller();
    showCaller();
    renewal.replaceChildren();
    sendAgain();
  }));
}

function keyForm(error, use = useKey) {
  const send = async (element) => void (await use(element.elements.key.value.trim()));
  const input = h("input", { name: "key", type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  return card("This server needs an API key",
    hasKey() && notice("bad", error.message),
    form("Continue", send, field("API key", input, "Made with “bros keys create”. It is kept until this tab is closed.")));
}

forget.onclick = () => useKey(null);
addEventListener("hashchange", route);
setInterval(checkKey, KEY_MILLISECONDS);
route();
sendAgain();
