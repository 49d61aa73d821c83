// What a job is called. Its figures' names and units come from the service, with its tables.

import { plural } from "./format.js";

export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

const spaced = (...parts) => parts.filter(Boolean).join(" ").replaceAll("_", " ");

// What the job is about, in a few words.
export function subject({ request: r }) {
  const count = (number, noun) => number > 0 && plural(number, noun);
  const obligors = r.names?.reduce((sum, name) => sum + (name.count ?? 1), 0);
  const sizes = [count(Array.isArray(r.trades) ? r.trades.length : 0, "trade"), count(r.positions?.length, "position"), count(obligors, "name")];
  const setting = r.model ?? r.market ?? r.dependence ?? r.event;
  const product = r.product && spaced(r.product.side, r.product.type, r.product.option);
  return [product, ...sizes, r.underlying, spaced(typeof r.model === "string" ? r.model : setting?.type)].filter(Boolean).join(" · ");
}
