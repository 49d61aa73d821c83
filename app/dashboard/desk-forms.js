// The forms that run on the desk's files. Each gives its kind, its elements, and a function that reads its request.

import { start } from "./api.js";
import { isSwaption, quotesOf } from "./desk-views.js";
import { button, fill, h, refusal, tabs } from "./dom.js";
import { box, group, number, numbers, select, text, tidy } from "./fields.js";
import { editRequest } from "./new-page.js";
import { UPLOADS } from "./upload.js";

const [USUAL_WINDOW, USUAL_BACKTEST] = [500, 250];
const MOST_PATTERNS = 300;

const distinct = (items) => [...new Set(items)];
const namesOf = (market, ...prefixes) => distinct(prefixes.flatMap((prefix) => quotesOf(market, prefix).map(({ name }) => name)));

function currencies(market) {
  const ofIndices = namesOf(market, "rate", "zero").map((index) => market.indices?.[index]?.currency ?? index.slice(0, 3));
  return distinct([...ofIndices, ...namesOf(market, "equity"), ...namesOf(market, "fx").flatMap((pair) => [pair.slice(3), pair.slice(0, 3)])]);
}

function value() {
  const fields = group({ cash_flows: box("With cash flows") });
  return { kind: "book-price", about: "Each trade's value, and the book's.", elements: fields, read: fields.read };
}

function risk() {
  const byTrade = box("Each trade's own risk too");
  const about = "The book's risk to every quote: per basis point, per volatility point and per 1%.";
  return { kind: "book-price", about, elements: group({ byTrade }), read: () => ({ risk: byTrade.read() ? "by_trade" : true }) };
}

// A shift's unit: the field of the request, and that field's value for a size.
const SHIFTS = {
  bp: ["add", (size) => size / 1e4],
  "vol points": ["add", (size) => size / 100],
  "% of the level": ["multiply", (size) => 1 + size / 100],
  "as a decimal": ["add", (size) => size],
};
const USUAL_SHIFTS = [
  ["Rates up 100 bp", "rate/*", 100, "bp"],
  ["Rates up 100 bp", "zero/*", 100, "bp"],
  ["Rates down 100 bp", "rate/*", -100, "bp"],
  ["Rates down 100 bp", "zero/*", -100, "bp"],
  ["Crash", "equity/*", -30, "% of the level"],
  ["Crash", "vol/*", 50, "% of the level"],
  ["Crash", "cds/*", 100, "bp"],
  ["FX up 10%", "fx/*", 10, "% of the level"],
  ["FX up 10%", "fx_forward/*", 10, "% of the level"],
];
const USUAL_AXES = [
  ["equity/*", "-20, -10, 0, 10, 20", "% of the level"],
  ["rate/*", "-100, -50, 0, 50, 100", "bp"],
  ["zero/*", "-100, -50, 0, 50, 100", "bp"],
];

function shift({ quotes, size, unit }) {
  const [how, convert] = SHIFTS[unit];
  return { quotes, [how]: Array.isArray(size) ? size.map((each) => tidy(convert(each))) : tidy(convert(size)) };
}

// The market's ids as patterns to choose from, and whether one matches.
function patternsOf({ quotes }) {
  const ids = Object.keys(quotes).filter((id) => !id.startsWith("fixing/"));
  const upTo = (depth) => ids.map((id) => id.split("/")).map((parts) => (parts.length > depth ? `${parts.slice(0, depth).join("/")}/*` : parts.join("/")));
  const all = distinct([...upTo(1), ...upTo(2), ...ids]);
  return { has: (pattern) => all.includes(pattern), list: h("datalist", { id: "patterns" }, all.slice(0, MOST_PATTERNS).map((each) => h("option", { value: each }))) };
}

const quotesField = (pattern, required) => text("Quotes", pattern, { list: "patterns", size: 18, required });
const unitField = (unit) => select("Unit", Object.keys(SHIFTS), unit);

function stress({ market }) {
  const [patterns, rows] = [patternsOf(market.content), h("div")];
  const add = (name, pattern, size, unit) => {
    const fields = { name: text("Scenario", name, { required: true, size: 16 }), quotes: quotesField(pattern, true), size: number("Shift", size, { required: true }), unit: unitField(unit) };
    const row = group(fields, button("Remove", () => row.remove()));
    rows.append(row);
  };
  for (const row of USUAL_SHIFTS) if (patterns.has(row[1])) add(...row);
  const read = () => {
    const byName = Map.groupBy([...rows.children].map((row) => row.read()), ({ name }) => name);
    return { scenarios: [...byName].map(([name, shifts]) => ({ name, shifts: shifts.map(shift) })) };
  };
  const about = "Rows with one name make one scenario. In a quote's id, * stands for any text.";
  return { kind: "book-stress", about, elements: [patterns.list, rows, h("div", { class: "fields" }, button("Add a shift", () => add()))], read };
}

function ladder({ market }) {
  const patterns = patternsOf(market.content);
  const usual = USUAL_AXES.filter(([pattern]) => patterns.has(pattern));
  const axes = [0, 1].map((i) => {
    const [pattern, steps = "-100, 0, 100", unit] = usual[i] ?? [];
    return group({ quotes: quotesField(pattern, i === 0), size: numbers("Steps", steps, { size: 22, required: true }), unit: unitField(unit) });
  });
  const read = () => ({ ladder: axes.map((axis) => axis.read()).filter(({ quotes }) => quotes).map(shift) });
  return { kind: "book-stress", about: "P&L on a grid of two shifts. For one, leave the second's quotes empty.", elements: [patterns.list, axes], read };
}

function valueAtRisk({ history }) {
  const changes = history.rows - 1;
  const backtest = changes >= 2 * USUAL_BACKTEST ? USUAL_BACKTEST : undefined;
  const fields = group({
    method: select("Method", ["historical", "filtered", "monte_carlo"]),
    levels: numbers("Levels, %", "99", { unit: 0.01, required: true }),
    horizon_days: number("Horizon, days", 1, { required: true }),
    window: number("Window, days", Math.min(USUAL_WINDOW, changes - (backtest ?? 0)), { required: true }),
    backtest_days: number("Backtest, days", backtest, { placeholder: "none" }),
  });
  const about = "The book is revalued in full under each past change of its quotes.";
  return { kind: "book-var", about, elements: fields, read: () => ({ history: history.id, ...fields.read() }) };
}

function cva({ market, book }) {
  const names = namesOf(market.content, "cds", "hazard").map((name) => [name, name]);
  const ids = distinct(book.content.map((trade) => trade.netting_set).filter(Boolean));
  const sets = (ids.length ? ids : ["all"]).map((id) => {
    const alike = names.find(([name]) => name.toLowerCase().startsWith(id.toLowerCase()));
    const fields = {
      counterparty: select("Counterparty", [["", "choose"], ...names], alike?.[0], { required: true }),
      threshold: number("Collateral above", undefined, { placeholder: "never" }),
      days: number("Margin period, days", 14),
    };
    fields.days.hidden = true;
    fields.threshold.addEventListener("input", () => (fields.days.hidden = fields.threshold.read() === undefined));
    const row = group(fields);
    row.prepend(h("strong", {}, id));
    return [id, row];
  });
  const fields = group({
    own: select("Our own name", [["", "we never default"], ...names]),
    funding_spread: number("Funding spread, bp", undefined, { unit: 1e-4, placeholder: "0" }),
    grid: text("Grid step", "", { placeholder: "1M, then 3M" }),
    paths: number("Paths", 8192, { placeholder: "to a target" }),
    risk: box("With risk to each quote"),
  });
  const terms = ({ counterparty, threshold, days }) => ({ counterparty, collateral: threshold === undefined ? undefined : { threshold, margin_period_days: days } });
  const read = () => {
    const { paths, ...rest } = fields.read();
    return { netting_sets: Object.fromEntries(sets.map(([id, row]) => [id, terms(row.read())])), ...rest, simulation: { paths } };
  };
  const about = names.length ? "Each netting set of the book needs a counterparty." : "The market has no counterparty: add quotes such as cds/ACME/5Y or hazard/ACME.";
  return { kind: "book-cva", about, elements: [sets.map(([, row]) => row), fields], read };
}

function calibrate({ market }) {
  const quotes = Map.groupBy(quotesOf(market.content, "vol"), ({ name }) => name);
  const richest = [...quotes].sort(([, a], [, b]) => b.length - a.length).map(([name]) => [name, name]);
  const [underlying, rest] = [select("Underlying", richest, undefined, { required: true }), h("div")];
  // The fields depend on the model, and the models on the underlying.
  function lay() {
    const own = quotes.get(underlying.read()) ?? [];
    const model = select("Model", own.some(isSwaption) ? ["hull_white"] : ["heston", "merton_jump", "sabr", "local_volatility"]);
    const exercise = text("Exercises", "1Y, 2Y, 3Y, 4Y", { size: 18 });
    const ofModel = {
      sabr: { expiry: select("Expiry", distinct(own.map(({ point }) => point).filter(Boolean))), beta: number("Beta", 1) },
      hull_white: { exercise: Object.assign(exercise, { read: () => exercise.control.value.split(/[,\s]+/).filter(Boolean) }), maturity: text("Maturity", "5Y") },
    };
    const reveal = () => Object.entries(ofModel).forEach(([name, fields]) => Object.values(fields).forEach((each) => (each.hidden = name !== model.read())));
    model.addEventListener("change", reveal);
    reveal();
    fill(rest, group({ model, ...ofModel.sabr, ...ofModel.hull_white }));
  }
  underlying.addEventListener("change", lay);
  lay();
  const about = quotes.size ? "Fits a model to the market's volatilities." : "The market has no volatility to fit: add quotes such as vol/SPX/1Y/6000.";
  return { kind: "calibrate", about, elements: [group({ underlying }), rest], read: () => ({ underlying: underlying.read(), ...rest.firstChild.read() }) };
}

const ON_BOOK = ["market", "book"];
const FORMS = {
  Value: [value, ON_BOOK],
  Risk: [risk, ON_BOOK],
  Stress: [stress, ON_BOOK],
  Ladder: [ladder, ON_BOOK],
  VaR: [valueAtRisk, [...ON_BOOK, "history"]],
  CVA: [cva, ON_BOOK],
  Calibrate: [calibrate, ["market"]],
};
let chosen = "Risk";

function form(name, desk) {
  const [make, needs] = FORMS[name];
  const missing = needs.filter((kind) => !desk[kind]).map((kind) => `a ${UPLOADS[kind].title.toLowerCase()}`);
  if (missing.length) return h("p", { class: "muted" }, `${name} needs ${new Intl.ListFormat("en").format(missing)}.`);
  const { kind, about, elements, read } = make(desk);
  const hasBook = needs.includes("book");
  const shared = group({
    ...(hasBook && { currency: select("Currency", currencies(desk.market.content)) }),
    label: text("Label", `${name}, ${(hasBook ? desk.book : desk.market).name}, ${desk.market.as_of}`, { size: 36, spellcheck: null }),
  });
  const request = () => ({ market: desk.market.id, trades: hasBook ? desk.book.id : undefined, ...shared.read(), ...read() });
  const [run, notes] = [h("button", { class: "primary" }, "Run"), h("div", { role: "alert" })];
  async function onsubmit(event) {
    event.preventDefault();
    run.disabled = true;
    fill(notes);
    try {
      location.hash = `#/jobs/${(await start(kind, JSON.stringify(request()))).id}`;
    } catch (problem) {
      fill(notes, refusal(problem, "Not started: "));
    } finally {
      run.disabled = false;
    }
  }
  shared.append(run, button("Edit as JSON", () => element.reportValidity() && editRequest(kind, request())));
  const element = h("form", { "aria-label": name, onsubmit }, h("p", { class: "muted" }, about), elements, shared, notes);
  return element;
}

export function deskForms(desk) {
  const [body, made] = [h("div"), {}];
  const show = (name) => fill(body, (made[(chosen = name)] ??= form(name, desk)));
  show(chosen);
  return h("section", { class: "panel", "aria-label": "Run" }, tabs("What to run", Object.keys(FORMS).map((name) => [name, name]), chosen, show), body);
}
