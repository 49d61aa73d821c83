// One job: its figures, its warnings and its pictures, as they change.

import { cancel, follow, isOpen, remove, workbook } from "./api.js";
import { badge, button, fill, h, table, toast } from "./dom.js";
import { duration, errorOf, figures, intervalOf, moment, percent, pretty, scaled, short, valueOf, withError } from "./format.js";
import { label, subject, tranche, words } from "./labels.js";
import { pictures } from "./pictures.js";
import { copy, csv, curl, download } from "./sharing.js";

// These parts of a result are drawn or tabled, and get no cards.
const IN_PICTURES = new Set(["histogram", "profile", "contributions", "sensitivities", "trades", "tranches", "risk", "scenarios", "pnl", "worst_days", "netting_sets"]);
const MOST_CARDS = 12;
const CARDS_IN_A_ROW = 5;
// Beyond these a page grows slow, and the downloads have everything.
const MOST_ROWS = 500;
const MOST_ERRORS = 50;
const MOST_CHARACTERS = 200_000;

// A job that was stored by an earlier release has only the sentences.
function warnings({ diagnostics }) {
  const details = diagnostics?.warning_details;
  return details?.length ? details : (diagnostics?.warnings ?? []).map((message) => ({ message }));
}

function cards(job) {
  const confidence = percent(job.request.simulation?.confidence ?? 0.95);
  const main = Object.entries(job.result ?? {}).flatMap(([name, part]) => (IN_PICTURES.has(name) ? [] : [...figures(part, [name])]));
  const warned = new Set(warnings(job).map(({ figure }) => figure));
  const rest = main.length > MOST_CARDS && h("p", { class: "card muted" }, `${main.length - MOST_CARDS} more are under “Every figure”.`);
  const shown = main.slice(0, MOST_CARDS).map(([path, figure]) =>
    h("div", { class: "card" },
      h("h2", {}, label(job, path)),
      h("p", { class: "value" }, valueOf(figure), " ", h("small", {}, errorOf(figure))),
      intervalOf(figure) && h("p", { class: "muted" }, `${confidence}: ${intervalOf(figure)}`),
      warned.has(path.join(".")) && h("p", { class: "warned" }, "⚠ See the warning")),
  );
  return rest ? [...shown, rest] : shown;
}

function trancheTable({ result, request }) {
  const rows = result.tranches.map((t, i) => [
    tranche(request.tranches[i]),
    withError(scaled(t.par_spread, 1e4)),
    intervalOf(scaled(t.par_spread, 1e4)),
    withError(scaled(t.upfront, 100)),
    withError(scaled(t.expected_loss, 100)),
  ]);
  return h("div", { class: "panel" }, table(["Tranche", "Par spread, bp", "Its interval", "Upfront, %", "Expected loss, %"], rows));
}

function everyFigure(job) {
  const all = [...figures(job.result)];
  const rows = all.slice(0, MOST_ROWS).map(([path, f]) => [path.join("."), valueOf(f), errorOf(f), intervalOf(f)]);
  const rest = all.length > MOST_ROWS && h("p", { class: "muted" }, `The CSV has all ${short(all.length, 9)}.`);
  return [table(["Figure", "Value", "Standard error", "Interval"], rows), rest];
}

function facts({ diagnostics: d, created_at: created }) {
  const counted = (names) => Object.entries(Object.groupBy(names, words)).map(([name, all]) => `${name}: ${all.length}`).join(", ");
  const entries = {
    Created: moment(created),
    Paths: d?.paths > 0 && short(d.paths, 15),
    Time: d && `${duration(d.seconds)} (${duration(d.cpu_seconds)} of processor)`,
    Seed: d?.paths > 0 && JSON.stringify(d.seed),
    Techniques: d?.paths > 0 && (d.techniques.join(", ") || "plain sampling"),
    "Variance reduction": d?.variance_reduction_factor && `${short(d.variance_reduction_factor, 3)}×`,
    "Effective paths": d?.effective_sample_size && short(d.effective_sample_size, 3),
    Scheme: d?.scheme && `${d.scheme}, ${d.steps} step${d.steps === 1 ? "" : "s"}`,
    "Scheme's bias": d?.bias && withError(d.bias),
    Methods: d?.methods && Object.entries(d.methods).map((pair) => pair.join(": ")).join(", "),
    "Trades valued by": d?.valuations && counted(d.valuations),
  };
  return Object.entries(entries).map(([name, text]) => text && h("div", {}, h("dt", {}, name), h("dd", {}, text)));
}

function notices(job) {
  const note = (style, title, ...text) => h("p", { class: `notice ${style}` }, h("strong", {}, title), " ", text);
  const warning = ({ code, message, figure, size }) => {
    const about = [figure, size != null && `estimated error ${short(size, 2)}`, code].filter(Boolean);
    return note("warning", "Warning:", h("span", {}, message), code && h("small", { class: "muted" }, about.join(" · ")));
  };
  const faults = job.error?.errors ?? [];
  const soFar = job.result ? "These figures are the estimate so far." : "There is no estimate yet.";
  return [
    job.error && note("bad", "Failed:", faults.length ? "The request cannot be computed as it stands." : job.error.message),
    faults.slice(0, MOST_ERRORS).map(({ field, message }) => note("bad", field, message)),
    faults.length > MOST_ERRORS && note("bad", "", `The JSON lists all ${short(faults.length, 9)}.`),
    job.status === "queued" && note("", "Queued.", "It starts when a worker is free."),
    job.status === "running" && note("", "Running.", soFar),
    job.status === "cancelled" && note("", "Cancelled.", job.result ? "These figures are the estimate that it had reached." : "It had no estimate yet."),
    warnings(job).map(warning),
  ];
}

// Returns a function that draws a job's pictures. Charts are kept by their titles and updated in place.
function gallery(element, signal) {
  const frames = new Map();
  signal.addEventListener("abort", () => frames.forEach(({ chart }) => chart?.destroy()));
  return (job) => {
    for (const { title, chart, rows, element: content } of pictures(job)) {
      if (!frames.has(title)) {
        const body = h("div", { class: chart && "chart" }, chart && h("canvas", { role: "img", "aria-label": title }));
        if (rows) body.style.minHeight = `${Math.max(70 + 24 * rows, 180)}px`;
        element.append(h("figure", { class: "panel" }, h("figcaption", {}, title), body));
        frames.set(title, { body });
      }
      const frame = frames.get(title);
      if (content) fill(frame.body, content);
      else if (frame.chart) Object.assign(frame.chart, { data: chart.data, options: chart.options }).update();
      else frame.chart = new Chart(frame.body.firstChild, chart);
    }
  };
}

// A section that can be folded away. Its content is made only while it is open.
function folded(title, content) {
  const body = h("div");
  const refresh = () => element.open && fill(body, content());
  const element = h("details", { class: "panel", ontoggle: refresh }, h("summary", {}, title), body);
  return { element, refresh };
}

export async function jobPage(main, id, signal) {
  let job;
  const name = () => `${job.kind}-${job.id.slice(0, 8)}`;
  const edit = () => (location.hash = `#/new?${new URLSearchParams({ from: id })}`);
  const stop = button("Cancel", () => cancel(id).catch((problem) => toast(`Not cancelled: ${problem.message}`)));
  const discard = async () => {
    if (!confirm("Delete this job and its result for good?")) return;
    await remove(id).then(() => (location.hash = "#/"), (problem) => toast(`Not deleted: ${problem.message}`));
  };
  const table = button("CSV", () => download(`${name()}.csv`, csv(job), "text/csv"), { "aria-label": "Download CSV" });
  const saveWorkbook = () =>
    workbook(id).then((file) => download(`${name()}.xlsx`, file, file.type), (problem) => toast(`No workbook: ${problem.message}`));
  const sheets = button("XLSX", saveWorkbook, { "aria-label": "Download XLSX" });
  const actions = h("div", { class: "actions" },
    stop,
    button("Edit and rerun", edit),
    button("Copy link", () => copy(location.href, "the link")),
    button("Copy as curl", () => copy(curl(job.kind, JSON.stringify(job.request)), "the command")),
    button("JSON", () => download(`${name()}.json`, pretty(job), "application/json"), { "aria-label": "Download JSON" }),
    table,
    sheets,
    button("Delete", discard));
  const [title, progress] = [h("h1"), h("progress", { class: "long", "aria-label": "Progress" })];
  const [notes, headline, layers] = [h("div"), h("section", { class: "cards", "aria-label": "Figures" }), h("div")];
  const [drawings, about] = [h("section", { class: "gallery", "aria-label": "Charts" }), h("dl", { class: "panel facts" })];
  const all = folded("Every figure", () => everyFigure(job));
  const request = folded("The request", () => h("pre", { tabindex: 0 }, pretty(job.request).slice(0, MOST_CHARACTERS)));
  const draw = gallery(drawings, signal);

  for await (job of follow(id, signal)) {
    if (!title.isConnected)
      fill(main, h("div", { class: "toolbar" }, title, actions), progress, notes, headline, layers, drawings, about, all.element, request.element);
    document.title = `${job.kind} ${job.status} · mcrisk`;
    fill(title, job.kind, " ", h("code", {}, job.id.slice(0, 8)), " ", badge(job.status), h("small", {}, [job.label, subject(job)].filter(Boolean).join(" · ")));
    progress.value = job.progress;
    progress.hidden = stop.hidden = !isOpen(job);
    table.hidden = sheets.hidden = all.element.hidden = !job.result;
    drawings.hidden = !job.result;
    fill(notes, notices(job));
    const count = fill(headline, cards(job)).childElementCount;
    headline.style.setProperty("--columns", Math.ceil(count / Math.ceil(count / CARDS_IN_A_ROW)) || 1); // even rows
    fill(layers, job.result?.tranches && trancheTable(job));
    fill(about, facts(job));
    draw(job);
    all.refresh();
  }
}
