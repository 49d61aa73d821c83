// Starts a job from an example, from an earlier job, from a form or from a price file.

import { call, jobPath, parse, start } from "./api.js";
import { button, choice, fill, h, refusal } from "./dom.js";
import { pretty } from "./format.js";
import { copy, curl } from "./sharing.js";
import { uploader } from "./upload.js";

const MOST_POSITIONS = 5;
const drafts = new Map();
let fromForm;

// Opens the editor on a request that a form has written.
export function editRequest(kind, request) {
  fromForm = { id: "form", kind, request };
  drafts.delete(fromForm.id);
  location.hash = "#/new?form";
}

// A VaR request on an uploaded history. The positions being edited are kept, if it has their assets.
function onHistory(kind, text, { id, assets }) {
  let request = {};
  try {
    request = parse(text);
  } catch {
    // Text that is no JSON yet has nothing to keep.
  }
  if (kind === "book-var") return { ...request, history: id };
  const market = { ...(request?.market?.type === "history" ? request.market : { type: "history" }), history: id };
  if (Array.isArray(request?.positions) && request.positions.every((position) => assets.includes(position?.asset))) return { ...request, market };
  const positions = assets.slice(0, MOST_POSITIONS).map((asset) => ({ asset, quantity: 100 }));
  return { market: { type: "history", history: id, copula: "empirical", marginals: "empirical" }, positions, horizon_days: 1, levels: [0.99] };
}

export async function newPage(main, query, signal, examples) {
  const earlier = query.has("from") ? await call(jobPath(query.get("from")), { signal }) : (query.has("form") && fromForm) || false;
  const { editor } = await import("./editor.js"); // which is large, and only this page needs
  if (signal.aborted) return;
  const kind = earlier.kind ?? (Object.hasOwn(examples, query.get("kind")) ? query.get("kind") : "price");
  const names = Object.keys(examples[kind]);
  const name = names.includes(query.get("example")) ? query.get("example") : names[0];
  const go = (wanted) => (location.hash = `#/new?${new URLSearchParams(wanted)}`);

  const notes = h("div", { role: "alert" });
  const submit = async () => {
    if (run.disabled) return;
    run.disabled = true;
    try {
      const job = await start(kind, request.text);
      location.hash = `#/jobs/${job.id}`;
    } catch (problem) {
      request.showErrors(problem.errors ?? []);
      fill(notes, !problem.errors?.length && refusal(problem, "Not started: "));
    } finally {
      run.disabled = false;
    }
  };

  const request = editor(kind, submit, signal);
  const draft = earlier ? earlier.id : `${kind} ${name}`;
  const original = pretty(earlier ? earlier.request : examples[kind][name]);
  request.text = drafts.get(draft) ?? original;
  signal.addEventListener("abort", () => drafts.set(draft, request.text));
  const run = button("Run", submit, { class: "primary", title: "Ctrl+Enter" });
  const subjects = names.map((each) => [each, each.replaceAll("_", " ")]);
  fill(main,
    h("div", { class: "toolbar" },
      h("h1", {}, "New job"),
      choice("Kind", Object.keys(examples).map((each) => [each, each]), kind, (chosen) => go({ kind: chosen })),
      choice("Example", earlier ? [["", earlier === fromForm ? "the desk's form" : "an earlier job"], ...subjects] : subjects, earlier ? "" : name, (chosen) => go({ kind, example: chosen })),
      h("div", { class: "actions" },
        button("Reset", () => (request.text = original)),
        button("Copy as curl", () => copy(curl(kind, request.text), "the command")),
        run)),
    ["var", "book-var"].includes(kind) && uploader("history", (history) => history && (request.text = pretty(onHistory(kind, request.text, history)))).element,
    notes,
    request.element,
    h("p", { class: "muted" }, "Type a quotation mark, or press Ctrl+Space, for the fields that fit. Ctrl+Enter runs the request."));
}
