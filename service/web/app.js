// Chooses the view from the address, keeps it fresh, and asks for a key when the server does.

import { hasKey, setKey } from "./api.js";
import { readCatalog } from "./catalog.js";
import { compareView } from "./compare.js";
import { datasetsView, datasetView } from "./datasets.js";
import { h, show } from "./dom.js";
import { jobView } from "./job.js";
import { jobsView } from "./jobs.js";
import { card, field, form, notice } from "./parts.js";
import { sweepsView, sweepView } from "./sweeps.js";
import { uploadView } from "./upload.js";

// For each section, its list and the view of one item. A view takes the page and the item's id, and
// gives a function that returns its content. It calls `page.later()` to be drawn again.
const VIEWS = new Map([
  ["jobs", [jobsView, jobView]],
  ["datasets", [datasetsView, datasetView]],
  ["sweeps", [sweepsView, sweepView]],
  ["upload", [uploadView]],
  ["compare", [jobsView, compareView]],
]);
const REFRESH_MILLISECONDS = 1000;

const main = document.querySelector("main");
const outage = document.querySelector("#outage");
const forget = document.querySelector("#forget");
let visit = 0;

function route() {
  const [, name, id] = /^#\/(\w+)(?:\/([\w,-]+))?$/.exec(location.hash) ?? [];
  const section = VIEWS.has(name) ? name : "jobs";
  const [list, item = list] = VIEWS.get(section);
  const own = ++visit;
  let timer, latest = 0;
  const page = {
    later() {
      clearTimeout(timer);
      timer = setTimeout(() => (document.hidden && own === visit ? page.later() : page.now()), REFRESH_MILLISECONDS);
    },
    async now() {
      if (own !== visit) return;
      const turn = ++latest;
      const outcome = await readCatalog().then(() => draw()).then((content) => ({ content }), (error) => ({ error }));
      if (own === visit && turn === latest) settle(outcome, page);
    },
  };
  const draw = (id ? item : list)(page, id);
  for (const link of document.querySelectorAll("nav a")) link.classList.toggle("current", link.hash === `#/${section}`);
  forget.hidden = !hasKey();
  main.replaceChildren();
  page.now();
}

function settle({ content, error }, page) {
  outage.hidden = !error?.isPassing;
  if (!error) {
    show(main, content);
  } else if (error.isPassing) {
    outage.textContent = `${error.message} Trying again…`;
    page.later();
  } else {
    visit++;
    main.replaceChildren(error.status === 401 ? keyForm(error) : notice("bad", error.message));
  }
}

function keyForm(error) {
  const send = async (element) => {
    setKey(element.elements.key.value.trim());
    route();
  };
  const input = h("input", { name: "key", type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  return card("This server needs an API key",
    hasKey() && notice("bad", error.message),
    form("Continue", send, field("API key", input, "Made with “bros keys create”. It is kept until this tab is closed.")));
}

forget.onclick = () => {
  setKey(null);
  route();
};
addEventListener("hashchange", route);
route();
