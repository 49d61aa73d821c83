// The pictures that a job's result calls for. Each is {title, chart} or {title, element}.

import { bars, colour, histogram, lines, logarithmic } from "./charts.js";
import { h, table } from "./dom.js";
import { figures, isEstimate, percent, scaled, short, valueOf, withError } from "./format.js";
import { label, levels, parts, tranche, words } from "./labels.js";

const MOST_BARS = 20;
const MOST_CELLS = 30;

// A bar chart of rows of [name, estimate]; of the largest only, if there are many.
function largest(title, rows, unit) {
  const bySize = rows.toSorted((a, b) => Math.abs(b[1].value) - Math.abs(a[1].value));
  const isCut = rows.length > MOST_BARS;
  const shown = isCut ? bySize.slice(0, MOST_BARS) : rows;
  const suffix = isCut ? `: the largest ${MOST_BARS} of ${short(rows.length, 9)}` : "";
  return { title: title + suffix, chart: bars(shown, unit), rows: shown.length };
}

function convergence(job) {
  const [[path, headline] = []] = figures(job.result);
  const points = job.diagnostics.convergence;
  if (points.length < 2 || !headline) return null;
  // The last interval tells how many standard errors the request's confidence takes.
  const quantile = headline.std_error ? (headline.ci[1] - headline.ci[0]) / 2 / headline.std_error : 0;
  const estimates = points.map((p) => ({ ...p, ci: [-1, 1].map((side) => p.value + side * quantile * p.std_error) }));
  const x = { ...logarithmic([1, 2, 5]), min: points[0].paths, max: points.at(-1).paths };
  const title = `Convergence, with its ${percent(job.request.simulation?.confidence ?? 0.95)} band`;
  return { title, chart: lines([{ x: points.map((p) => p.paths), estimates }], "Paths", label(job, path), { x }) };
}

function losses({ result, request }) {
  if (!result.histogram) return null;
  if (!result.var) {
    const marks = [{ text: "Mean", value: result.mean_error.value, tone: 1 }];
    return { title: "Hedging error", chart: histogram(result.histogram, "Discounted result", marks, false) };
  }
  const marks = levels(request).slice(0, 3).flatMap((level, i) => [
    { text: `VaR ${percent(level)}`, value: result.var[i].value, tone: 1 },
    { text: `ES ${percent(level)}`, value: result.es[i].value, tone: 2 },
  ]);
  return { title: "Loss distribution", chart: histogram(result.histogram, "Loss", marks, true) };
}

function exposure({ result: { profile }, request }) {
  if (!profile) return [];
  const curve = (name, estimates) => ({ name, x: profile.times, estimates });
  const quantiles = (request.pfe_levels ?? [0.975, 0.99]).map((level, i) => curve(`PFE ${percent(level)}`, profile.pfe[i]));
  const discounted = [curve("Discounted EE", profile.discounted_ee), curve("Discounted ENE", profile.discounted_ene)];
  const y = { beginAtZero: true };
  return [
    { title: "Exposure profile", chart: lines([curve("EE", profile.ee), ...quantiles], "Years", "", { y }) },
    { title: "Discounted exposure, both ways", chart: lines(discounted, "Years", "", { y }) },
  ];
}

// Each netting set's CVA and the risk; then the profile and the trades of the set whose CVA is largest.
function nettingSets({ result: { netting_sets: sets, risk, currency }, request }) {
  if (!sets) return [];
  const charges = Object.entries(sets).map(([id, { cva }]) => [id, cva]);
  const [first] = charges.reduce((most, row) => (row[1].value > most[1].value ? row : most));
  const trades = Object.entries(sets[first].contributions);
  const own = [...exposure({ result: sets[first], request }), trades.length > 1 && largest("Each trade's share of CVA", trades, currency)];
  return [
    own.filter(Boolean).map((picture) => ({ ...picture, title: `${picture.title}: ${first}` })),
    charges.length > 1 && largest("Each netting set's CVA", charges, currency),
    risk && largest("Risk of CVA to each quote", Object.entries(risk), `${currency} per unit of the quote`),
  ];
}

function shares(job) {
  const figures = job.result.contributions ?? job.result.trades;
  if (!(figures?.length > 1)) return null;
  const names = parts(job);
  const title = { price: "Each trade's value", cva: "Each trade's share of CVA" }[job.kind] ?? `Contributions to ${label(job, ["es", 0])}`;
  return largest(title, figures.map((figure, i) => [`${names[i] ?? ""} [${i}]`, figure]));
}

function book({ result: { trades, risk, currency, pnl } }) {
  if (!trades || Array.isArray(trades) || pnl) return [];
  return [
    risk && largest("Risk to each quote", Object.entries(risk), `${currency} per unit of the quote`),
    largest("Each trade's value", Object.entries(trades).map(([id, { value }]) => [id, value]), currency),
  ];
}

function stress({ result: { scenarios, pnl, currency }, request: { ladder } }) {
  if (scenarios) return largest("P&L in each scenario", Object.entries(scenarios).map(([name, scenario]) => [name, scenario.pnl]), currency);
  if (!pnl) return null;
  const steps = ({ add, multiply }) => add ?? multiply;
  const shift = ({ quotes, add }) => `${quotes} ${add ? "+" : "×"}`;
  const [first, second] = ladder;
  const order = steps(first).map((_, i) => i).sort((a, b) => steps(first)[a] - steps(first)[b]);
  const curve = (name, pick) => ({ name, x: order.map((i) => steps(first)[i]), estimates: order.map((i) => pick(pnl[i])) });
  const curves = second ? steps(second).map((step, j) => curve(`${shift(second)} ${short(step)}`, (row) => row[j])) : [curve("", (cell) => cell)];
  return { title: "P&L along the ladder", chart: lines(curves, shift(first), currency) };
}

function bookVar(job) {
  const { worst_days: worst, contributions, backtest, currency } = job.result;
  if (!worst) return [];
  const x = backtest?.dates.map((_, i) => i + 1 - backtest.dates.length);
  return [
    largest(`Contributions to ${label(job, ["es", 0])}`, Object.entries(contributions), currency),
    largest("The worst days", worst.map(({ date, loss }) => [date, loss]), `Loss in ${currency}`),
    backtest && {
      title: `Backtest: ${backtest.exceptions} of ${x.length} losses above the VaR, which is ${backtest.traffic_light}`,
      chart: lines([{ name: "Loss", x, values: backtest.loss }, { name: "VaR", x, values: backtest.var }], `Rows before ${backtest.dates.at(-1)}`, currency),
    },
  ];
}

function fit({ result: { model, errors, rms_error: rms } }) {
  if (!model) return [];
  const text = (value) => (typeof value === "number" ? short(value, 6) : typeof value === "string" ? value : "In the JSON and the XLSX");
  const rows = Object.entries({ ...model, rms_error: rms }).filter(([, value]) => !Array.isArray(value)).map(([name, value]) => [name, text(value)]);
  const exact = (value) => ({ value, std_error: 0, ci: [value, value] });
  const points = Object.entries(errors).map(([id, error]) => [id, exact(100 * error)]);
  return [{ title: "The fitted model", element: table(["Field", "Value"], rows) }, largest("Model less quote", points, "Volatility points")];
}

function tranches({ result, request }) {
  if (!result.tranches) return [];
  const column = (name, factor) => result.tranches.map((t, i) => [tranche(request.tranches[i]), scaled(t[name], factor)]);
  return [
    largest("Tranche spreads", column("par_spread", 1e4), "Basis points a year"),
    largest("Expected tranche loss", column("expected_loss", 100), "% of the tranche"),
  ];
}

function exercise({ result, diagnostics: { early_exercise: rule } }) {
  const bounds = ["lower_bound", "price", "upper_bound"].map((name) => [words(name), result[name]]);
  const y = { beginAtZero: true };
  return [
    result.lower_bound && { title: "Exercise bounds", chart: bars(bounds, "", { dots: true }), rows: 3 },
    rule?.probabilities && {
      title: "When it is exercised",
      chart: lines([{ x: rule.times, values: rule.probabilities }], "Years", "Probability", { y }),
    },
  ];
}

function credit({ result: { survival, hazard_curve: curve } }) {
  if (!survival) return [];
  const hazards = { x: [0, ...curve.times], values: [curve.hazards[0], ...curve.hazards] };
  return [
    { title: "Survival", chart: lines([{ x: [0, ...survival.times], values: [1, ...survival.probabilities] }], "Years", "Probability") },
    { title: "Hazard rate", chart: lines([hazards], "Years", "Per year", { stepped: "after", y: { beginAtZero: true } }) },
  ];
}

function legs({ kind, result, request }) {
  if (kind !== "basket-default") return null;
  const premium = scaled(result.annuity, request.spread);
  return largest("The two legs", [["Protection", result.protection_leg], ["Premium", premium], ["Value", result.value]]);
}

const isMatrix = (rows) =>
  Array.isArray(rows?.[0]) && rows[0].length > 0 && rows.every((row) => row?.length === rows[0].length && row.every(isEstimate));

function heatMap(path, matrix, owner) {
  const shown = matrix.slice(0, MOST_CELLS).map((row) => row.slice(0, MOST_CELLS));
  const highest = Math.max(...shown.flat().map(({ value }) => Math.abs(value)), Number.MIN_VALUE);
  const cell = (estimate) => {
    const element = h("td", { title: withError(estimate) }, valueOf(estimate));
    const opacity = Math.round((150 * Math.abs(estimate.value)) / highest).toString(16).padStart(2, "0");
    element.style.background = colour(estimate.value < 0 ? "series-1" : "series-0") + opacity;
    return element;
  };
  const head = ["", ...shown[0].map((_, j) => String(owner.levels?.[j] ?? j))];
  const rows = shown.map((row, i) => [String(owner.times?.[i] ?? i), ...row.map(cell)]);
  const isCut = matrix.length > MOST_CELLS || matrix[0].length > MOST_CELLS;
  const title = `Sensitivity to ${path.join(".")}${isCut ? `: the first ${MOST_CELLS} rows and columns` : ""}`;
  return { title, element: table(head, rows, { class: "numbers heat" }) };
}

function sensitivities(job) {
  const [maps, rows] = [[], []];
  const visit = (value, path, owner) => {
    if (isEstimate(value)) rows.push([path.join("."), value]);
    else if (isMatrix(value)) maps.push(heatMap(path, value, owner));
    else if (value && typeof value === "object")
      for (const [key, item] of Object.entries(value)) visit(item, [...path, key], value);
  };
  visit(job.result.sensitivities, []);
  job.result.tranches?.forEach((t, i) => visit(t.sensitivities?.par_spread, [`${tranche(job.request.tranches[i])} spread`]));
  const greeks = [...figures(job.result.greeks, ["greeks"])].map(([path, figure]) => [label(job, path), figure]);
  return [
    greeks.length > 0 && largest("Greeks", greeks, "Per unit"),
    rows.length > 0 && largest("Sensitivities", rows, "Per unit"),
    maps.slice(0, 6),
  ];
}

export function pictures(job) {
  if (!job.result) return [];
  const all = [losses, exposure, nettingSets, tranches, exercise, credit, legs, book, stress, bookVar, fit, sensitivities, shares, convergence];
  return all.map((draw) => draw(job)).flat(Infinity).filter(Boolean);
}
