// Starts a job from an example, from an earlier job or from a price file.

import { call, jobPath, parse } from "./api.js";
import { button, choice, fill, h } from "./dom.js";
import { editor } from "./editor.js";
import { pretty } from "./format.js";
import { copy, curl } from "./sharing.js";

const MOST_POSITIONS = 5;
const drafts = new Map();

// A book on an uploaded history. The one that is being edited is kept, if its assets are there.
function onHistory(text, { id, names }) {
  let request = {};
  try {
    request = parse(text);
  } catch {
    // Text that is no JSON yet has nothing to keep.
  }
  const market = { ...(request?.market?.type === "history" ? request.market : { type: "history" }), history: id };
  if (Array.isArray(request?.positions) && request.positions.every((held) => names.includes(held?.asset))) return { ...request, market };
  const positions = names.slice(0, MOST_POSITIONS).map((asset) => ({ asset, quantity: 100 }));
  return { market: { type: "history", history: id, copula: "empirical", marginals: "empirical" }, positions, horizon_days: 1, levels: [0.99] };
}

export async function newPage(main, query, signal, examples) {
  const earlier = query.has("from") && (await call(jobPath(query.get("from")), { signal }));
  const kind = earlier.kind ?? (Object.hasOwn(examples, query.get("kind")) ? query.get("kind") : "price");
  const names = Object.keys(examples[kind]);
  const name = names.includes(query.get("example")) ? query.get("example") : names[0];
  const go = (wanted) => (location.hash = `#/new?${new URLSearchParams(wanted)}`);

  const notes = h("div", { role: "status" });
  const tell = (style, ...text) => h("p", { class: `notice ${style}` }, text);
  const complain = (problem) => fill(notes, tell("bad", problem.message));
  const submit = async () => {
    if (run.disabled) return;
    run.disabled = true;
    try {
      const job = await call(`v1/${kind}`, { method: "POST", body: request.text, headers: { "Content-Type": "application/json" } });
      location.hash = `#/jobs/${job.id}`;
    } catch (problem) {
      request.showErrors(problem.errors ?? []);
      problem.errors?.length ? fill(notes) : complain(problem);
    } finally {
      run.disabled = false;
    }
  };
  const upload = async ({ target }) => {
    const [file] = target.files;
    if (!file) return;
    fill(notes, tell("", `Reading ${file.name}…`));
    try {
      const history = await call(`v1/histories?${options.value.trim()}`, { method: "POST", body: file });
      request.text = pretty(onHistory(request.text, history));
      const summary = `${file.name}: ${history.rows} dates from ${history.first_date} to ${history.last_date}, of ${history.names.slice(0, 50).join(", ")}.`;
      fill(notes, tell("", summary), history.warnings.map((text) => tell("warning", text)));
    } catch (problem) {
      complain(problem);
    }
    target.value = "";
  };

  const request = editor(submit);
  const draft = earlier ? earlier.id : `${kind} ${name}`;
  const original = pretty(earlier ? earlier.request : examples[kind][name]);
  request.text = drafts.get(draft) ?? original;
  signal.addEventListener("abort", () => drafts.set(draft, request.text));
  const run = button("Run", submit, { class: "primary", title: "Ctrl+Enter" });
  const options = h("input", { placeholder: "date_order=day_first", spellcheck: "false" });
  const subjects = names.map((each) => [each, each.replaceAll("_", " ")]);
  fill(main,
    h("div", { class: "toolbar" },
      h("h1", {}, "New job"),
      choice("Kind", Object.keys(examples).map((each) => [each, each]), kind, (chosen) => go({ kind: chosen })),
      choice("Example", earlier ? [["", "an earlier job"], ...subjects] : subjects, earlier ? "" : name, (chosen) => go({ kind, example: chosen })),
      h("div", { class: "actions" },
        button("Reset", () => (request.text = original)),
        button("Copy as curl", () => copy(curl(kind, request.text), "the command")),
        run)),
    kind === "var" &&
      h("div", { class: "panel toolbar upload" },
        h("label", {}, "Price file (CSV or XLSX)", h("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", onchange: upload })),
        h("label", {}, "Options, if the file is ambiguous", options)),
    notes,
    request.element);
}
