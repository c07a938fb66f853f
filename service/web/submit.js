// The form that starts a job. A field that is left empty takes the server's default.

import { post } from "./api.js";
import { catalog, taskOf } from "./catalog.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { form, idempotency, invalid, numeric } from "./forms.js";
import { field, select } from "./parts.js";

const check = (name, label) => h("label.check", h("input", { name, type: "checkbox" }), label);

const fits = ({ data }, { kind, feature_shape: shape }) => (data === "images" ? shape.length > 1 : data === kind);
const nested = (path, value) => path.split(".").reduceRight((inner, name) => ({ [name]: inner }), value);
const isSection = (value) => value?.constructor === Object;

function merge(base, changes) {
  const pairs = Object.entries(changes).map(([name, value]) =>
    [name, isSection(base[name]) && isSection(value) ? merge(base[name], value) : value]);
  return { ...base, ...Object.fromEntries(pairs) };
}

/** The model that a spec gets. */
function modelOf({ task, model }) {
  return model?.name ?? (model?.source ? catalog.sourced_model : taskOf(task).models[0]);
}

function specOf(element, dataset, heldOut) {
  const data = new FormData(element);
  const suggested = dataset.suggested_spec;
  const model = data.get("model");
  const isSuggested = data.get("task") === suggested.task && (!model || model === modelOf(suggested));
  let spec = isSuggested ? suggested : { task: data.get("task"), dataset: { id: dataset.id } };
  spec = merge(spec, { solver: data.get("solver"), ...(model && { model: { name: model } }) });
  const source = data.get("source").trim();
  if (source && spec.blend) spec = merge(spec, { blend: { encoder: { source } } });
  // The suggested sizes and steps of another model would not suit it.
  else if (source && source !== spec.model?.source) {
    spec = { task: spec.task, dataset: spec.dataset, solver: spec.solver, model: { source, ...(model && { name: model }) } };
  }
  for (const input of element.querySelectorAll("input[data-number]")) {
    if (input.value.trim()) spec = merge(spec, nested(input.name, Number(input.value)));
  }
  if (data.get("target")) spec = merge(spec, nested(taskOf(spec.task).target_field, [data.get("target")]));
  if (data.get("mixture.tokens")?.trim()) spec = merge(spec, { mixture: { tokens: data.get("mixture.tokens") } });
  if (data.get("hold_out")) spec = merge(spec, { dataset: { validation_size: heldOut } });
  if (data.get("name").trim()) spec = merge(spec, { name: data.get("name").trim() });
  return merge(spec, objectIn(element.elements.more));
}

function objectIn({ name, value, placeholder }) {
  let found;
  try {
    found = JSON.parse(value.trim() || "{}");
  } catch (error) {
    throw invalid(name, `This is not valid JSON: ${error.message}`);
  }
  if (!isSection(found)) throw invalid(name, `This must be an object, such as ${placeholder}.`);
  return found;
}

export function jobForm(dataset) {
  const { summary } = dataset;
  const isText = summary.kind === "text";
  const heldOut = Math.max(1, Math.min(Math.floor(summary.rows.train / 5), 5000));
  const tasks = catalog.tasks.filter((task) => fits(task, summary)).map((task) => [task.name, `${task.title}: ${task.summary}`]);
  const targets = Object.keys(summary.tokens.validation ?? summary.tokens.train ?? {});

  const once = idempotency();
  const create = (path, body) => post(path, body, once(body));

  async function send(element) {
    const spec = specOf(element, dataset, heldOut), parameters = objectIn(element.elements.parameters);
    const withControl = element.elements.control.checked;
    if (Object.keys(parameters).length) {
      if (withControl) throw invalid("parameters", `For a control in a sweep, add "solver": ["${spec.solver}", "${catalog.control}"] here, and untick the box.`);
      return void (location.hash = `#/sweeps/${(await create("sweeps", { job: spec, parameters })).id}`);
    }
    const job = await create("jobs", spec);
    const control = withControl && spec.solver !== catalog.control && (await create("jobs", { ...spec, solver: catalog.control }));
    location.hash = control ? `#/compare/${job.id},${control.id}` : `#/jobs/${job.id}`;
  }

  const choices = (task) => ({
    target: field("Do well on", select("target", [["", "all domains"], ...(task.target_field ? targets : [])])),
    solver: field("Solver", select("solver", task.solvers, task.name === dataset.suggested_spec.task && dataset.suggested_spec.solver)),
    model: field("Model", select("model", [["", "suggested"], ...task.models])),
  });
  const shown = choices(taskOf(dataset.suggested_spec.task));

  /** Offers what goes with the new task, and keeps each choice that still does. */
  function onchange(event) {
    for (const [name, offered] of Object.entries(choices(taskOf(event.target.value)))) {
      const list = event.target.form.elements[name], chosen = list?.selectedIndex > 0 ? list.value : null;
      list?.replaceChildren(...offered.querySelectorAll("option"));
      if (list) list.selectedIndex = Math.max(0, [...list.options].findIndex((option) => option.value === chosen));
    }
  }

  return form("Start", send,
    h("div.fields",
      field("Task", select("task", tasks, dataset.suggested_spec.task, { onchange })),
      isText && shown.target,
      summary.has_rows && field("Tokens to train on", h("input", { name: "mixture.tokens", placeholder: "no budget" }), "Such as 512000 or 50M. With it, you get the rows."),
      summary.has_rows && field("Most epochs", numeric("mixture.max_epochs", "no limit"), "Of any one source, within that budget."),
      dataset.builtin && field("Share of labels to make wrong", numeric("dataset.label_noise", "0"), "For an experiment, such as 0.4."),
      summary.kind === "rows" && field("Rows to keep", numeric("selection.keep", "0.1"), "A number, or a share below 1."),
      field("Pretrained model", h("input", { name: "source", placeholder: dataset.suggested_spec.model?.source ?? "suggested" }), "A Hugging Face name."),
      shown.solver,
      field("Steps", numeric("steps")),
      field("Name", h("input", { name: "name", placeholder: "none" }), "For lists and dashboards.")),
    summary.kind === "labelled" && !dataset.builtin && !summary.rows.validation &&
      check("hold_out", `Hold out ${count(heldOut)} training rows for validation. They will not be judged.`),
    check("control", "Also run the control, which learns no weights, and compare the two"),
    h("details", h("summary", "More options"), h("div.fields",
      shown.model,
      field("Rank ratio", numeric("rank_ratio"), "Lower takes less memory."),
      field("Upper step size", numeric("stepsizes.upper")),
      field("Lower step size", numeric("stepsizes.lower")),
      field("Auxiliary step size", numeric("stepsizes.auxiliary")),
      field("Seed", numeric("seed", "42")),
      field("Sweep over", h("textarea", { name: "parameters", placeholder: '{"rank_ratio": [0.1, 0.25]}' }), "Starts a job for each combination."),
      field("Further fields, as JSON", h("textarea", { name: "more", placeholder: '{"batch_size": 64}' })))));
}
