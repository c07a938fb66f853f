// The form that starts a job. A field that is left empty takes the server's default.

import { post } from "./api.js";
import { catalog, taskOf } from "./catalog.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { field, form, select } from "./parts.js";

const numeric = (name, placeholder = "default") => h("input", { name, type: "number", step: "any", placeholder });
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
  for (const input of element.querySelectorAll("input[type=number]")) {
    if (input.value) spec = merge(spec, nested(input.name, input.valueAsNumber));
  }
  if (data.get("target")) spec = merge(spec, nested(taskOf(spec.task).target_field, [data.get("target")]));
  if (data.get("tokens")?.trim()) spec = merge(spec, { mixture: { tokens: data.get("tokens") } });
  if (data.get("hold_out")) spec = merge(spec, { dataset: { validation_size: heldOut } });
  let more;
  try {
    more = JSON.parse(data.get("more").trim() || "{}");
  } catch (error) {
    throw new Error(`The further fields are not valid JSON: ${error.message}`);
  }
  if (!isSection(more)) throw new Error('The further fields must be an object, such as {"batch_size": 64}.');
  return merge(spec, more);
}

export function jobForm(dataset) {
  const { summary } = dataset;
  const isText = summary.kind === "text";
  const heldOut = Math.max(1, Math.min(Math.floor(summary.rows.train / 5), 5000));
  const tasks = catalog.tasks.filter((task) => fits(task, summary)).map((task) => [task.name, `${task.title}: ${task.summary}`]);
  const targets = Object.keys(summary.tokens.validation ?? summary.tokens.train ?? {});

  async function send(element) {
    const spec = specOf(element, dataset, heldOut);
    const job = await post("jobs", spec);
    const control = element.elements.control.checked && (await post("jobs", { ...spec, solver: catalog.control }));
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
      summary.has_rows && field("Tokens to train on", h("input", { name: "tokens", placeholder: "no budget" }), "Such as 512000 or 50M. With it, you get the rows."),
      summary.has_rows && field("Most epochs", numeric("mixture.max_epochs", "no limit"), "Of any one source, within that budget."),
      dataset.builtin && field("Share of labels to make wrong", numeric("dataset.label_noise", "0"), "For an experiment, such as 0.4."),
      summary.kind === "rows" && field("Rows to keep", numeric("selection.keep", "0.1"), "A number, or a share below 1."),
      field("Pretrained model", h("input", { name: "source", placeholder: dataset.suggested_spec.model?.source ?? "suggested" }), "A Hugging Face name."),
      shown.solver,
      field("Steps", numeric("steps"))),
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
      field("Further fields, as JSON", h("textarea", { name: "more", placeholder: '{"batch_size": 64}' })))));
}
