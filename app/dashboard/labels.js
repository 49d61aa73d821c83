// What a result's figures are called, from the request that they answer.

import { percent, short } from "./format.js";

const NAMES = {
  cva: "CVA",
  dva: "DVA",
  bilateral_cva: "Bilateral CVA",
  epe: "EPE",
  effective_epe: "Effective EPE",
  error_std: "Deviation of the hedged result",
  mean_error: "Mean result",
};

export const words = (name) => NAMES[name] ?? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const levels = (request) => request.levels ?? [0.99];
export const tranche = ({ attachment, detachment }) => `${short(100 * attachment)}–${percent(detachment)}`;

const numbered = (text, i) => `${i}: ${text}`;
const trades = (list) => list.map(({ product }, i) => numbered(product.type, i));

// The owners of a result's `contributions` or `trades`.
export function parts({ kind, request }) {
  if (kind === "cva") return trades(request.trades);
  if (kind === "price") return trades(request.product.trades);
  if (request.names) return request.names.map(({ name }, i) => numbered(name ?? "unnamed", i));
  const held = request.positions?.map(({ asset, product }) => `${asset} ${product?.type ?? ""}`);
  return (held ?? request.market.names ?? []).map(numbered);
}

export function label({ request }, path) {
  const [name, index, ...rest] = path;
  if (name === "var" || name === "es") return `${name === "var" ? "VaR" : "ES"} ${percent(levels(request)[index])}`;
  if (name === "tail_probabilities") return `P(loss ≥ ${short(request.loss_thresholds[index], 8)})`;
  if (name === "greeks") return [words(index), ...rest].join(" ");
  return words(path.join(" "));
}
