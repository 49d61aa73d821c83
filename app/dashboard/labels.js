// What a result's figures are called, from the request that they answer.

import { percent, short } from "./format.js";

const NAMES = {
  cva: "CVA",
  dva: "DVA",
  fva: "FVA",
  incremental_cva: "Incremental CVA",
  bilateral_cva: "Bilateral CVA",
  epe: "EPE",
  effective_epe: "Effective EPE",
  error_std: "Deviation of the hedged result",
  mean_error: "Mean result",
};

export const words = (name) => NAMES[name] ?? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const levels = (request) => request.levels ?? [0.99];
export const tranche = ({ attachment, detachment }) => `${short(100 * attachment)}–${percent(detachment)}`;

const spaced = (...parts) => parts.filter(Boolean).join(" ").replaceAll("_", " ");
const product = ({ side, type, option } = {}) => spaced(side, type, option);

// What the job is about, in a few words.
export function subject({ request: r }) {
  const count = (number, noun) => number > 0 && `${short(number, 9)} ${noun}${number === 1 ? "" : "s"}`;
  const obligors = r.names?.reduce((sum, name) => sum + (name.count ?? 1), 0);
  const sizes = [count(Array.isArray(r.trades) ? r.trades.length : 0, "trade"), count(r.positions?.length, "position"), count(obligors, "name")];
  const setting = r.model ?? r.market ?? r.dependence ?? r.event;
  return [r.product && product(r.product), ...sizes, r.underlying, spaced(typeof r.model === "string" ? r.model : setting?.type)].filter(Boolean).join(" · ");
}

// The name of each entry in a result's `contributions` or `trades`. A book's trades are keyed by id.
export function parts({ request, result }) {
  if (result.trades && !Array.isArray(result.trades)) return Object.fromEntries(Object.keys(result.trades).map((id) => [id, id]));
  const trades = request.trades ?? request.product?.trades;
  if (trades) return trades.map((trade) => product(trade.product));
  if (request.names) return request.names.map(({ name }) => name ?? "unnamed");
  const positions = request.positions?.map((position) => `${position.asset} ${product(position.product ?? {})}`.trimEnd());
  return positions ?? request.market?.names ?? [];
}

export function label({ request }, path) {
  const [name, index, ...rest] = path;
  if (name === "var" || name === "es") return `${name === "var" ? "VaR" : "ES"} ${percent(levels(request)[index])}`;
  if (name === "tail_probabilities") return `P(loss ≥ ${short(request.loss_thresholds[index], 8)})`;
  if (name === "greeks") return [words(index), ...rest].join(" ");
  if (name === "tranches") return `${words(rest.join(" "))}, ${tranche(request.tranches[index])}`;
  return words(path.join(" "));
}
