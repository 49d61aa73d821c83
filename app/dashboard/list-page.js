// The live list of jobs, and the workers' state.

import { call, cancel, isOpen, Problem } from "./api.js";
import { badge, button, choice, empty, fill, h, pause, toast } from "./dom.js";
import { duration, moment, plural, withError } from "./format.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const COLUMNS = ["Job", "Status", "Result", "Created", "Time", "Action"];

function service({ workers, open_jobs: open, running_tasks: busy }) {
  const processes = workers.reduce((sum, worker) => sum + worker.processes, 0);
  const card = (title, value, note, style = "") =>
    h("div", { class: `card ${style}` }, h("h2", {}, title), h("p", { class: "value" }, value), h("p", { class: "muted" }, note));
  const names = workers.map(({ name, version }) => `${name} (${version})`).join(", ");
  return [
    workers.length
      ? card("Workers", plural(processes, "process", "es"), names)
      : card("Workers", "None is up", "Jobs wait until one starts.", "bad"),
    card("Computing", plural(busy, "task"), "Being planned or simulated now"),
    card("Queue", plural(open, "job"), "Queued or running"),
  ];
}

// A row is made once and then updated, so that the keyboard's focus stays where it is.
function jobRow({ id, kind, label, created_at: created }) {
  const [status, result, time] = [h("td"), h("td", { class: "figure" }), h("td", { class: "wide figure" })];
  const stop = () => {
    link.focus({ preventScroll: true }); // the button is about to go
    cancel(id).then((job) => toast(`The job is ${job.status}.`), (problem) => toast(`Not cancelled: ${problem.message}`));
  };
  const action = button("Cancel", stop, { "aria-label": `Cancel ${kind} ${id.slice(0, 8)}` });
  const link = h("a", { href: `#/jobs/${id}` }, kind, " ", h("code", {}, id.slice(0, 8)));
  const element = h("tr", {}, h("td", {}, link, label && h("div", { class: "label muted", title: label }, label)), status, result, h("td", { class: "wide" }, moment(created)), time, h("td", {}, action));
  const update = (job) => {
    const bar = job.status === "running" && h("progress", { value: job.progress, "aria-label": "Progress" });
    fill(status, badge(job.status), bar);
    const warned = job.warnings > 0 && h("span", { class: "warned" }, `⚠ ${plural(job.warnings, "warning")}`);
    fill(result, job.error ? h("span", { class: "reason" }, job.error.message) : job.headline && withError(job.headline), warned);
    const ended = job.finished_at ? new Date(job.finished_at) : new Date();
    fill(time, job.started_at && duration((ended - new Date(job.started_at)) / 1000));
    action.hidden = !isOpen(job);
  };
  return { element, update };
}

export async function listPage(main, query, signal, kinds) {
  const go = (changes) => {
    const wanted = Object.entries({ ...Object.fromEntries(query), cursor: "", ...changes });
    location.hash = `#/?${new URLSearchParams(wanted.filter(([, value]) => value))}`;
  };
  const filter = (title, name, values) =>
    choice(title, [["", "All"], ...values.map((value) => [value, value])], query.get(name) ?? "", (value) => go({ [name]: value }));
  const [cards, body, nothing] = [h("section", { class: "cards", "aria-label": "The service" }), h("tbody"), h("div")];
  const head = COLUMNS.map((name, i) => h("th", { scope: "col", class: i === 3 || i === 4 ? "wide" : null }, h("span", { class: i === 5 && "unseen" }, name)));
  const list = h("div", { class: "panel scroll", hidden: true }, h("table", { class: "jobs" }, h("thead", {}, h("tr", {}, head)), body));
  let following = null;
  const older = button("Older jobs", () => go({ cursor: following }), { hidden: true });
  const newest = query.has("cursor") && button("Newest jobs", () => go({}));
  const search = h("input", { type: "search", "aria-label": "Label", size: 14, value: query.get("label"), onchange: () => go({ label: search.value }) });
  const filters = [filter("Status", "status", STATUSES), filter("Kind", "kind", kinds), h("label", {}, "Label", search)];
  const toolbar = h("div", { class: "toolbar" }, h("h1", {}, "Jobs"), filters);
  fill(main, cards, toolbar, list, nothing, h("div", { class: "actions" }, newest, older));

  const start = h("a", { href: "#/new" }, "Start one from an example");
  const sample = h("a", { href: "#/desk?sample", class: "button primary" }, "Open the sample desk");
  const none = query.size ? empty("No job matches", "Try another filter.") : empty("No jobs yet", start, ", or drop your own files on the ", h("a", { href: "#/desk" }, "desk"), ".", h("br"), sample);
  let rows = new Map();
  const show = (overview) => {
    fill(cards, service(overview));
    const kept = new Map(overview.jobs.map((job) => [job.id, rows.get(job.id) ?? jobRow(job)]));
    for (const [id, { element }] of rows) if (!kept.has(id)) element.remove();
    overview.jobs.forEach((job, i) => {
      const { element, update } = kept.get(job.id);
      if (body.children[i] !== element) body.insertBefore(element, body.children[i] ?? null);
      update(job);
    });
    [rows, following, list.hidden, older.hidden] = [kept, overview.next_cursor, !kept.size, !overview.next_cursor];
    if (none.isConnected === kept.size > 0) fill(nothing, !kept.size && none);
  };
  for (let isFirst = true; !signal.aborted; isFirst = false) {
    try {
      if (isFirst || !document.hidden) show(await call(`v1/overview?${query}`, { signal }));
    } catch (error) {
      if (!(error instanceof Problem && error.isTemporary)) throw error;
    }
    await pause(1000);
  }
}
