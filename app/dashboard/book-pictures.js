// The pictures of the kinds that take a market of quotes: risk, stress, VaR and calibration.

import { dateAxis, lines } from "./charts.js";
import { asEstimate } from "./format.js";
import { bySize, heatMap, largest } from "./gallery.js";
import { inOrder } from "./tenors.js";

const MOST_CURVES = 8;
const MOST_TRADES = 20;

const onSurface = (row) => Boolean(row.strike_or_tenor);
const surface = (title, own) =>
  heatMap(title, "Expiry", own.map((row) => [row.tenor, row.strike_or_tenor, row.desk_value]), inOrder);

// Bars for each curve and a heat map for each surface, of those with the most risk. Lone quotes share bars by unit.
function risk({ rows }) {
  const groups = Map.groupBy(rows("risk"), (row) => `${row.tenor ? row.curve : "Other quotes"}${onSurface(row) ? " surface" : ""}, ${row.unit}`);
  const size = ([, own]) => own.reduce((sum, row) => sum + Math.abs(asEstimate(row.desk_value).value), 0);
  const several = [...groups].filter(([, own]) => own.length > 1);
  const kept = bySize(several, size).slice(0, MOST_CURVES);
  return several.filter((group) => kept.includes(group)).map(([title, own]) =>
    onSurface(own[0]) ? surface(title, own) : largest(title, own.map((row) => [row.tenor ?? row.quote, row.desk_value]), own[0].unit));
}

function values({ kind, result: { trades, currency } }) {
  return kind === "book-price" && largest("Each trade's value", Object.entries(trades).map(([id, { value }]) => [id, value]), currency);
}

function scenarios({ result: { scenarios: found, currency } }) {
  if (!found) return null;
  const all = Object.entries(found);
  const ids = Object.keys(all[0][1].trades ?? {});
  const worst = ids.map((id) => [id, all.reduce((most, [, { trades }]) => Math.max(most, Math.abs(trades[id].value)), 0)]);
  const shown = bySize(worst, ([, size]) => size).slice(0, MOST_TRADES);
  const cells = shown.flatMap(([id]) => all.map(([name, { trades }]) => [id, name, trades[id]]));
  const which = ids.length > MOST_TRADES ? `, for the ${MOST_TRADES} that move most` : "";
  return [
    largest("P&L in each scenario", all.map(([name, { pnl }]) => [name, pnl]), currency),
    ids.length > 0 && heatMap(`P&L by trade and scenario, ${currency}${which}`, "Trade", cells),
  ];
}

function ladder({ result: { currency }, request: { ladder: axes }, rows }) {
  if (!axes) return null;
  if (axes.length === 1) return largest(`P&L along ${axes[0].quotes}`, rows("pnl").map((row) => [row.first, row.pnl]), currency);
  return heatMap(`P&L along the ladder, ${currency}`, `${axes[0].quotes} ↓  ${axes[1].quotes} →`, rows("pnl").map((row) => [row.first, row.second, row.pnl]));
}

function backtest({ result: { backtest: test, currency } }) {
  if (!test) return null;
  const x = test.dates.map((date) => Date.parse(date));
  const above = (list) => list.filter((_, i) => test.loss[i] > test.var[i]);
  const curves = [
    { name: "Exception", x: above(x), values: above(test.loss), dots: 4, tone: 4 },
    { name: "One-day VaR", x, values: test.var, tone: 1 },
    { name: "Loss", x, values: test.loss, dots: 1.5, tone: 0 },
  ];
  const title = `Backtest: ${test.exceptions} of ${x.length} losses above the VaR, in the ${test.traffic_light} zone`;
  return { title, chart: lines(curves, "", currency, { x: dateAxis(test.dates) }) };
}

// The model's smile at each expiry as a line, through the quotes as dots.
function fit({ table, rows }) {
  const all = rows("errors");
  if (!all.length) return null;
  const [quoted, model] = ["quoted_", "model_"].map((start) => table("errors").columns.find(({ name }) => name.startsWith(start)));
  const misses = `Model less quote, in ${all[0].unit}${all[0].unit === "bp" ? "" : "s"}`;
  const isSmile = quoted && all.every((row) => Number(row.strike_or_tenor));
  if (!isSmile) return largest(misses, all.map((row) => [row.quote, row.desk_value]), all[0].unit);
  const curves = [...Map.groupBy(all, (row) => row.tenor)].flatMap(([expiry, own], tone) => {
    const x = own.map((row) => Number(row.strike_or_tenor));
    const along = ({ name }) => own.map((row) => row[name]);
    return [{ name: expiry, x, values: along(model), tone }, { x, values: along(quoted), dots: 4.5, tone }];
  });
  return [{ title: "The model (lines) against its quotes (dots)", chart: lines(curves, "Strike", "Volatility, %") }, surface(misses, all)];
}

export const bookPictures = [risk, values, scenarios, ladder, backtest, fit];
