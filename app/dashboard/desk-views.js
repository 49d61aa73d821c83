// What the service understood of a market and a book: curves and surfaces as pictures, quotes and trades as tables.

import { lines } from "./charts.js";
import { short } from "./format.js";
import { heatMap } from "./gallery.js";
import { inOrder, yearsTo } from "./tenors.js";

const MOST_PICTURES = 6; // of surfaces
const MOST_CURVES = 12; // in one picture

// The quotes with one prefix, each as {name, point, across, value}, in order of time.
export function quotesOf({ quotes, as_of: asOf }, prefix) {
  const found = Object.entries(quotes).filter(([id]) => id.startsWith(`${prefix}/`)).map(([id, value]) => {
    const [, name, point, across] = id.split("/");
    return { name, point, across, value };
  });
  const time = ({ point }) => (point && yearsTo(point, asOf)) || 0;
  return prefix === "vol" || prefix === "cds" ? found.sort((a, b) => time(a) - time(b) || a.across - b.across) : found;
}

// A swaption's id ends with a tenor, where an option's ends with a strike.
export const isSwaption = ({ across }) => /[a-z]$/i.test(across ?? "");

export function marketPictures({ curves, content: market }) {
  const years = (point) => yearsTo(point, market.as_of);
  const picture = (title, all, xTitle, yTitle) =>
    all.length > 0 && { title: title + (all.length > MOST_CURVES ? `: the first ${MOST_CURVES} of ${all.length}` : ""), chart: lines(all.slice(0, MOST_CURVES), xTitle, yTitle) };
  const grouped = (quotes, key, x, factor) =>
    [...Map.groupBy(quotes, key)].map(([name, own]) => ({ name, x: own.map(x), values: own.map(({ value }) => factor * value) }));
  const byTime = (quotes, factor) => grouped(quotes, ({ name }) => name, ({ point }) => years(point), factor);

  const zeros = Object.entries(curves).map(([name, curve]) => ({ name, x: curve.dates.map(years), values: curve.zero_rates.map((rate) => 100 * rate) }));
  const volatilities = quotesOf(market, "vol");
  const surfaces = [...Map.groupBy(volatilities.filter(({ across }) => across), ({ name }) => name)].slice(0, MOST_PICTURES).map(([name, own]) =>
    isSwaption(own[0])
      ? heatMap(`${name} swaptions: normal volatility, bp`, "Expiry ↓  Tenor →", own.map(({ point, across, value }) => [point, across, 1e4 * value]), inOrder)
      : picture(`${name} volatility by expiry and strike`, grouped(own, ({ point }) => point, ({ across }) => Number(across), 100), "Strike", "%"));
  return [
    picture("Zero curves", zeros, "Years", "%, continuous"),
    surfaces,
    picture("Volatility by expiry", byTime(volatilities.filter(({ point, across }) => point && !across), 100), "Years", "%"),
    picture("CDS spreads", byTime(quotesOf(market, "cds"), 1e4), "Years", "bp"),
  ];
}

// An input is shown as a request would give it, with every digit.
const asGiven = (cell) => (typeof cell === "number" ? short(cell, 15) : (cell ?? ""));
const inputTable = (name, title, names, rows) => ({ name, title, rows, columns: names.map((each) => ({ name: each, heading: each, text: asGiven })) });

export const quotesTable = ({ quotes }) => inputTable("quotes", "Quotes, as understood", ["quote", "value"], Object.entries(quotes));

export function tradesTable(trades) {
  const fields = new Set(["id", "type"]);
  for (const trade of trades) for (const name in trade) fields.add(name);
  const names = [...fields];
  const cell = (value) => (value == null || typeof value === "string" || typeof value === "number" ? value : JSON.stringify(value));
  return inputTable("trades", "Trades, as understood", names, trades.map((trade) => names.map((name) => cell(trade[name]))));
}
