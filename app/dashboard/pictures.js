// The pictures that a job's result calls for. Each maker is given the job, with `table(name)` for
// one of its tables and `rows(name)` for that table's rows, which are in desk units.

import { bookPictures } from "./book-pictures.js";
import { bars, histogram, lines, logarithmic } from "./charts.js";
import { records } from "./data-table.js";
import { asEstimate, figures, percent, scaled } from "./format.js";
import { heatMap, largest } from "./gallery.js";
import { words } from "./labels.js";

const MOST_PICTURES = 6; // of one sort
const MOST_LEVELS = 3;

function convergence({ result, request, diagnostics: { convergence: points }, rows }) {
  const [[path, headline] = []] = figures(result);
  if (points.length < 2 || !headline) return null;
  const row = [...rows("greeks"), ...rows("figures")].find(({ figure }) => figure === path.join("."));
  const factor = row ? deskFactor(row) : 1;
  // The last interval tells how many standard errors the request's confidence takes.
  const quantile = headline.std_error ? (headline.ci[1] - headline.ci[0]) / 2 / headline.std_error : 0;
  const estimates = points.map((p) => scaled({ ...p, ci: [-1, 1].map((side) => p.value + side * quantile * p.std_error) }, factor));
  const x = { ...logarithmic([1, 2, 5]), min: points[0].paths, max: points.at(-1).paths };
  const title = `Convergence, with its ${percent(request.simulation?.confidence ?? 0.95)} band`;
  const name = row ? [row.label, row.unit].filter(Boolean).join(", ") : path.join(".");
  return { title, chart: lines([{ x: points.map((p) => p.paths), estimates }], "Paths", name, { x }) };
}

// From the result's own unit to the one that a row is shown in.
export function deskFactor(row) {
  const [own, desk] = [row.value, row.desk_value].map(asEstimate);
  return desk.value / own.value || desk.std_error / own.std_error || 1;
}

function losses({ result, rows }) {
  if (!result.histogram) return null;
  if (!result.var) {
    const marks = [{ text: "Mean", value: result.mean_error.value, tone: 1 }];
    return { title: "Hedging error", chart: histogram(result.histogram, "Discounted result", marks, false) };
  }
  const marks = ["var.", "es."].flatMap((start, i) =>
    rows("figures").filter(({ figure }) => figure.startsWith(start)).slice(0, MOST_LEVELS)
      .map(({ label, value }) => ({ text: label, value: asEstimate(value).value, tone: 1 + i })));
  return { title: "Loss distribution", chart: histogram(result.histogram, result.currency ? `Loss in ${result.currency}` : "Loss", marks, true) };
}

// Of the netting sets with the largest CVA, if there are many. The table has them all.
function exposure({ result, request }) {
  const sets = Object.entries(result.netting_sets ?? (result.profile ? { "": result } : {}));
  return sets.sort(([, a], [, b]) => b.cva.value - a.cva.value).slice(0, MOST_PICTURES).map(([id, { profile }]) => {
    const curve = (name, estimates) => ({ name, x: profile.times, estimates });
    const quantiles = (request.pfe_levels ?? [0.975, 0.99]).map((level, i) => curve(`PFE ${percent(level)}`, profile.pfe[i]));
    const picture = (title, curves) => ({ title: id ? `${title}: ${id}` : title, chart: lines(curves, "Years", result.currency, { y: { beginAtZero: true } }) });
    return [
      picture("Exposure profile", [curve("EE", profile.ee), ...quantiles]),
      picture("Discounted exposure, both ways", [curve("Discounted EE", profile.discounted_ee), curve("Discounted ENE", profile.discounted_ene)]),
    ];
  });
}

function shares({ result, table, rows }) {
  const name = result.contributions || table("contributions") ? "contributions" : Array.isArray(result.trades) && "trades";
  // A long table comes without its rows, and its figures are then read from the result.
  const all = table(name)?.rows ? rows(name).map((row) => [row.trade ?? `${row.name ?? ""} [${row.index}]`, row.value]) : Object.entries(result[name] ?? {});
  return all.length > 1 && largest(name === "trades" ? "Each trade's value" : (table(name)?.title ?? "Contributions"), all, result.currency);
}

function tranches({ rows }) {
  const column = (name) => rows("tranches").map((row) => [row.tranche, row[name]]);
  return rows("tranches").length > 0 && [
    largest("Tranche spreads", column("par_spread_bp"), "Basis points a year"),
    largest("Expected tranche loss", column("expected_loss_percent"), "% of the tranche"),
  ];
}

function exercise({ result, diagnostics: { early_exercise: rule } }) {
  const bounds = ["lower_bound", "price", "upper_bound"].map((name) => [words(name), result[name]]);
  const y = { beginAtZero: true };
  return [
    result.lower_bound && { title: "Exercise bounds", chart: bars(bounds, "", { dots: true }), rows: 3 },
    rule?.probabilities && result.price && {
      title: "When it is exercised",
      chart: lines([{ x: rule.times, values: rule.probabilities }], "Years", "Probability", { y }),
    },
  ];
}

function credit({ result: { survival, hazard_curve: curve }, rows }) {
  if (!survival) return [];
  const hazards = rows("hazard_curve").map((row) => row.hazards_percent);
  const steps = { x: [0, ...curve.times], values: [hazards[0], ...hazards] };
  return [
    { title: "Survival", chart: lines([{ x: [0, ...survival.times], values: [1, ...survival.probabilities] }], "Years", "Probability") },
    { title: "Hazard rate", chart: lines([steps], "Years", "% a year", { stepped: "after", y: { beginAtZero: true } }) },
  ];
}

function legs({ kind, result, request }) {
  if (kind !== "basket-default") return null;
  const premium = scaled(result.annuity, request.spread);
  return largest("The two legs", [["Protection", result.protection_leg], ["Premium", premium], ["Value", result.value]]);
}

// Only figures in one unit share a picture. A matrix is a heat map.
function sensitivities({ rows }) {
  const groups = Map.groupBy(rows("sensitivities"), ({ of, unit, parameter, column }) => `${of ?? "Sensitivities"}${column ? `: ${parameter}` : ""}, ${unit}`);
  return [...groups].filter(([, own]) => own.length > 1).slice(0, MOST_PICTURES).map(([title, own]) =>
    own[0].column
      ? heatMap(title, "", own.map((row) => [row.row, row.column, row.desk_value]))
      : largest(title, own.map((row) => [row.label, row.desk_value]), own[0].unit));
}

export function pictures(job, tables) {
  if (!job.result) return [];
  const table = (name) => tables.find((each) => each.name === name);
  const known = new Map();
  const rows = (name) => known.get(name) ?? known.set(name, records(table(name))).get(name);
  const all = [losses, exposure, tranches, exercise, credit, legs, ...bookPictures, sensitivities, shares, convergence];
  return all.map((draw) => draw({ ...job, table, rows }));
}
