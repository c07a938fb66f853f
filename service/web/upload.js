import { get, post, remove } from "./api.js";
import { caller, mayCreate } from "./caller.js";
import { h } from "./dom.js";
import { form, offer } from "./forms.js";
import { card, field, heading, notice, select } from "./parts.js";

const file = (name, required = false) => h("input", { name, type: "file", required });
const text = (name, placeholder) => h("input", { name, placeholder });

async function send(element) {
  const body = new FormData();
  for (const [name, value] of new FormData(element)) {
    const values = name.endsWith("_columns") ? value.split("\n") : [value];
    for (const each of values) if (each instanceof File ? each.name : each.trim()) body.append(name, each);
  }
  const { id, summary } = await post("datasets", body);
  if (!summary.label_choices.length || body.has("rows")) return void (location.hash = `#/datasets/${id}`);
  // The pool is uploaded again as a table, so it need not stay.
  return [
    ...offer(element, "label_column", summary.label_choices, () => remove(`datasets/${id}`).catch(() => {})),
    h("p", "If none does, ", h("a", { href: `#/datasets/${id}` }, "go on with it as a pool to choose from"), "."),
  ];
}

export const uploadView = () => async () => {
  // So that a key is asked for now, and not after the upload.
  await get("workers");
  if (!mayCreate()) return notice("info", `A key with the role ${caller.role} cannot upload data.`);
  return [
    heading("Upload data", "A table (CSV, xlsx, Parquet, JSON), a zip or tar of images or texts, an .npz file, or rows of text."),
    card(null, form("Upload", send,
      h("div.fields",
        field("Training data", file("train", true), "The labels that you are unsure of, or a pool to choose from."),
        field("Validation data", file("validation"), "Rows that you have checked. They help to find wrong labels, and a pool needs them as its target."),
        field("Test data", file("test"), "Optional. It only measures the result.")),
      h("div.fields",
        field("Label column", text("label_column", "label"), "Leave it empty to choose from the table’s columns."),
        field("Id column", text("id_column", "found automatically"), "Results come back with these ids."),
        field("Name", text("name", "the file’s name"))),
      h("details", h("summary", "More options"), h("div.fields",
        field("Columns to leave out", h("textarea", { name: "ignore_columns" }), "One on each line."),
        field("Columns of codes", h("textarea", { name: "categorical_columns" }), "Numbers to read as categories, one column on each line."),
        field("Columns of text", h("textarea", { name: "text_columns" }), "Names or categories to read as free text."),
        field("Columns of numbers", h("textarea", { name: "number_columns" }), "Numbers that look like ids, but are features."),
        field("Header", select("header", [["", "found automatically"], ["false", "there is none"], ["true", "there is one"]]), "Without one, the label is the last column."),
        field("Sheet", text("sheet", "the one with the labels")),
        field("Encoding", text("encoding", "guessed"), "Such as cp1250 or shift_jis."),
        field("Decimal mark", select("decimal", [["", "found automatically"], "point", "comma"])),
        field("Rows of text", select("rows", [["", "found automatically"], ["true", "a pool to choose from"]]), "For a pool that has a label or domain field."),
        field("Domain field", text("domain_column", "domain"), "The field that names each row’s source, such as meta.set_name."),
        field("Image size", h("input", { name: "image_size", type: "number", min: 2, max: 512, placeholder: "at most 64" })),
        field("Tokenizer", file("tokenizer"), "A tokenizer.json, for text."))))),
  ];
};
