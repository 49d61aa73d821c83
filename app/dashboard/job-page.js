// One job: its figures, warnings, pictures and tables, as they change.

import { cancel, follow, isOpen, jobPath, remove, tablesOf, workbook } from "./api.js";
import { dataTable, records } from "./data-table.js";
import { badge, button, fill, h, notice, refusal, tabs, toast } from "./dom.js";
import { asEstimate, cellText, duration, errorOf, intervalOf, moment, percent, plural, pretty, short, valueOf, withError } from "./format.js";
import { gallery } from "./gallery.js";
import { subject, words } from "./labels.js";
import { deskFactor, pictures } from "./pictures.js";
import { copy, curl, download } from "./sharing.js";

// The first of these tables that a job has stands above its pictures, and the second list is shown as facts.
const LEADING_TABLES = ["risk_ladder", "scenarios", "netting_sets", "tranches", "worst_days"];
const FACT_TABLES = ["summary", "backtest_statistics", "model"];
const MOST_CARDS = 12;
const CARDS_IN_A_ROW = 5;
const MOST_CHARACTERS = 200_000; // beyond these a page grows slow, and the JSON has everything

const fact = (name, text) => h("div", {}, h("dt", {}, name), h("dd", {}, text));
const named = (tables, names) => names.flatMap((name) => tables.filter((table) => table.name === name));

// A job that was stored by an earlier release has only the sentences.
function warnings({ diagnostics }) {
  const details = diagnostics?.warning_details;
  return details?.length ? details : (diagnostics?.warnings ?? []).map((message) => ({ message }));
}

// `factor` takes the estimated error to the unit that its figure is shown in.
function warningNotice({ code, message, figure, size }, factor = 1) {
  const about = [figure, size != null && `estimated error ${short(size * factor, 2)}`, code].filter(Boolean);
  return notice("warning", h("strong", {}, "Warning:"), " ", h("span", {}, message), code && h("small", { class: "muted" }, about.join(" · ")));
}

// Returns a test of whether a warning marks a row of these tables.
function warnedIn(tables) {
  const messages = new Set(tables.flatMap(({ columns, rows }) => {
    const place = columns.findIndex(({ name }) => name === "warning");
    return place < 0 ? [] : (rows ?? []).flatMap((row) => row[place]?.split("\n") ?? []);
  }));
  return ({ message }) => messages.has(message);
}

// Each warning in `unplaced` goes on the first card that it concerns, and is taken out of the set.
function cards(job, tables, unplaced) {
  const confidence = percent(job.request.simulation?.confidence ?? 0.95);
  const rows = named(tables, ["greeks", "figures"]).flatMap(records);
  const shown = rows.slice(0, MOST_CARDS).map((row) => {
    const figure = asEstimate(row.desk_value);
    const own = [...unplaced].filter((warning) => row.warning?.includes(warning.message) && unplaced.delete(warning));
    return h("div", { class: "card" },
      h("h2", {}, row.label),
      h("p", { class: "value" },
        valueOf(figure), " ",
        figure.std_error > 0 && h("small", {}, errorOf(figure)), " ",
        h("small", {}, row.unit)),
      intervalOf(figure) && h("p", { class: "muted" }, `${confidence}: ${intervalOf(figure)}`),
      own.map((warning) => warningNotice(warning, deskFactor(row))),
      row.warning && !own.length && h("p", { class: "warned", title: row.warning }, "⚠ The same warning"));
  });
  return [shown, rows.length > MOST_CARDS && h("p", { class: "card muted" }, `${rows.length - MOST_CARDS} more are in the tables.`)];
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
  return Object.entries(entries).map(([name, text]) => text && fact(name, text));
}

function notices(job) {
  const note = (title, text, style = "") => notice(style, h("strong", {}, title), " ", text);
  const isRefused = job.error?.errors?.length > 0;
  return [
    job.error && note("Failed:", isRefused ? "The request cannot be computed as it stands." : job.error.message, "bad"),
    isRefused && refusal(job.error),
    job.status === "queued" && note("Queued.", "It starts when a worker is free."),
    job.status === "running" && note("Running.", job.result ? "These figures are the estimate so far." : "There is no estimate yet."),
    job.status === "cancelled" && note("Cancelled.", job.result ? "These figures are the estimate that it had reached." : "It had no estimate yet."),
  ];
}

// A panel that shows one of several tables. A long table's rows are fetched when it is chosen.
function tablePanel(id, signal, fileName) {
  let [tables, chosen] = [[], null];
  const [chooser, view, notes] = [h("div"), dataTable(fileName), h("div")];
  const element = h("section", { class: "panel", hidden: true }, chooser, notes, view.element);

  async function choose(name) {
    chosen = name;
    const [table] = named(tables, [name]);
    try {
      if (!table.rows) {
        view.element.hidden = true;
        fill(notes, notice("", `Fetching ${short(table.count, 9)} rows…`));
        Object.assign(table, ...(await tablesOf(id, signal, name)));
      }
      if (!tables.includes(table) || chosen !== name) return;
      view.show(table);
      view.element.hidden = false;
      fill(notes);
    } catch (problem) {
      if (!signal.aborted) fill(notes, problem.status === 413 ? notice("bad", "This table is too large to show. The JSON has its figures.") : refusal(problem, "This table cannot be shown: "));
    }
  }

  async function show(latest) {
    const isSame = latest.map(({ name }) => name).join() === tables.map(({ name }) => name).join();
    tables = latest;
    element.hidden = !tables.length;
    if (!tables.length) return;
    if (!named(tables, [chosen]).length) chosen = tables[0].name;
    if (!isSame) fill(chooser, tables.length > 1 && tabs("Tables", tables.map(({ name, title, columns }) => [name, columns.some((each) => each.name === "warning") ? `${title} ⚠` : title]), chosen, choose));
    await choose(chosen);
  }
  return { element, show };
}

export async function jobPage(main, id, signal) {
  let job;
  const name = (part) => [job.kind, job.id.slice(0, 8), part, job.status !== "succeeded" && "so-far"].filter(Boolean).join("-");
  const edit = () => (location.hash = `#/new?${new URLSearchParams({ from: id })}`);
  const stop = button("Cancel", () => cancel(id).catch((problem) => toast(`Not cancelled: ${problem.message}`)));
  const discard = async () => {
    if (!confirm("Delete this job and its result for good?")) return;
    await remove(jobPath(id)).then(() => (location.hash = "#/"), (problem) => toast(`Not deleted: ${problem.message}`));
  };
  const saveWorkbook = () =>
    workbook(id).then((file) => download(`${name()}.xlsx`, file, file.type), (problem) => toast(`No workbook: ${problem.message}`));
  const sheets = button("XLSX", saveWorkbook, { "aria-label": "Download XLSX" });
  const actions = h("div", { class: "actions" },
    stop,
    button("Edit and rerun", edit),
    button("Copy link", () => copy(location.href, "the link")),
    button("Copy as curl", () => copy(curl(job.kind, JSON.stringify(job.request)), "the command")),
    button("JSON", () => download(`${name()}.json`, pretty(job), "application/json"), { "aria-label": "Download JSON" }),
    sheets,
    button("Delete", discard));
  const [title, progress] = [h("h1"), h("progress", { class: "long", "aria-label": "Progress" })];
  const [notes, headline, summary] = [h("div"), h("section", { class: "cards", "aria-label": "Figures" }), h("div")];
  const [drawings, about] = [h("section", { class: "gallery", "aria-label": "Charts" }), h("dl", { class: "panel facts" })];
  const [leading, others] = [tablePanel(id, signal, name), tablePanel(id, signal, name)];
  others.element.ariaLabel = "Tables";
  const tableWarnings = h("details", { class: "notice warning" });
  const text = h("pre", { tabindex: 0 });
  const unfold = () => fill(text, pretty(job.request).slice(0, MOST_CHARACTERS));
  const request = h("details", { class: "panel", ontoggle: unfold }, h("summary", {}, "The request"), h("div", {}, text));
  const draw = gallery(drawings, signal);

  for await (job of follow(id, signal)) {
    let tooLarge = false;
    const withoutTables = (problem) => {
      if (problem.status !== 413) throw problem;
      tooLarge = notice("bad", "This result is too large for the service to lay out as tables. The JSON has all of it.");
      return [];
    };
    const tables = job.result ? await tablesOf(id, signal).catch(withoutTables) : [];
    if (!title.isConnected)
      fill(main, h("div", { class: "toolbar" }, title, actions), progress, notes, headline, summary, leading.element, drawings, others.element, about, request);
    document.title = `${job.label ?? job.kind} ${job.status} · mcrisk`;
    fill(title, job.kind, " ", h("code", {}, job.id.slice(0, 8)), " ", badge(job.status), h("small", {}, [job.label, subject(job)].filter(Boolean).join(" · ")));
    progress.value = job.progress;
    progress.hidden = stop.hidden = !isOpen(job);
    sheets.hidden = !job.result;
    const unplaced = new Set(warnings(job));
    const count = fill(headline, cards(job, tables, unplaced)).childElementCount;
    headline.style.setProperty("--columns", Math.ceil(count / Math.ceil(count / CARDS_IN_A_ROW)) || 1); // even rows
    const isInTable = warnedIn(tables);
    const [inTables, general] = [true, false].map((wanted) => [...unplaced].filter((warning) => isInTable(warning) === wanted));
    const list = (some) => some.map((warning) => warningNotice(warning));
    fill(tableWarnings, h("summary", {}, `⚠ ${plural(inTables.length, "warning")} on figures in the tables, whose rows are marked`), h("div", {}, list(inTables)));
    fill(notes, notices(job), tooLarge, list(general), inTables.length > 0 && tableWarnings);
    fill(summary, named(tables, FACT_TABLES).map((table) =>
      h("dl", { class: "panel facts", "aria-label": table.title },
        table.name !== "summary" && h("strong", {}, table.title),
        table.rows.map(([field, value]) => fact(field, cellText(value))))));
    fill(about, facts(job));
    draw(pictures(job, tables));
    const first = named(tables, LEADING_TABLES).slice(0, 1);
    const comesLast = ({ name: each }) => ["figures", "histogram", "warnings", ...FACT_TABLES].includes(each) || each.startsWith("model_");
    const rest = tables.filter((table) => !first.includes(table)).sort((a, b) => comesLast(a) - comesLast(b));
    await Promise.all([leading.show(first), others.show(rest)]);
  }
}
