import js from "@eslint/js";
import globals from "globals";

// These are not linted. Every other JavaScript file is, so add nothing here.
const EXEMPT = [
  "answer", "api", "app", "audit", "caller", "catalog", "chart", "compare", "corrected",
  "datasets", "decisions", "dom", "format", "job", "jobs", "keys", "outbox", "pager", "parts",
  "picker", "review", "reviewing", "selection", "submit", "sweeps", "unsaved", "upload",
];

export default [
  { ignores: [".venv/", ...EXEMPT.map((name) => `service/web/${name}.js`)] },
  js.configs.recommended,
  { files: ["service/web/**"], languageOptions: { globals: globals.browser } },
];
