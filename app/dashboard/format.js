// Numbers, with the digits that their errors support.

export const isEstimate = (value) => typeof value?.std_error === "number" && Array.isArray(value.ci);

const magnitude = (number) => Math.floor(Math.log10(Math.abs(number)));
const show = (number, options) => (number + 0).toLocaleString("en-US", options).replace("-", "−");

export function short(number, digits = 4) {
  const isPlain = number === 0 || (Math.abs(number) >= 1e-4 && Math.abs(number) < 1e12);
  if (isPlain) return show(number, { maximumSignificantDigits: digits });
  return Number(number.toPrecision(digits)).toExponential().replaceAll("-", "−");
}

const fixed = (number, places) =>
  show(Number(number.toFixed(places)), { minimumFractionDigits: places, maximumFractionDigits: places });

// A figure with no error: five digits or, if it is large, its cents.
function exact(number) {
  const isLarge = Math.abs(number) >= 1e3 && Math.abs(number) < 1e15;
  return isLarge ? fixed(number, Number.isInteger(number) ? 0 : 2) : short(number, 5);
}

// To the second digit of the estimate's error.
export function rounded(number, { value, std_error: error }) {
  if (!error) return exact(number);
  const places = 1 - magnitude(error);
  const size = Math.max(Math.abs(value), error);
  if (size < 1e-5 || size >= 1e15 || places > 15) {
    const digits = number ? places + magnitude(number) : 0;
    return number.toExponential(Math.min(Math.max(digits, 0), 15)).replaceAll("-", "−");
  }
  const kept = places < 0 ? Math.round(number / 10 ** -places) * 10 ** -places : Number(number.toFixed(places));
  const decimals = Math.max(places, 0);
  return show(kept, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export const valueOf = (estimate) => rounded(estimate.value, estimate);
// An error of 0 is not called exact: a simulated quantile that sits on an atom has one too.
export const errorOf = (estimate) => `± ${rounded(estimate.std_error, estimate)}`;
export const intervalOf = (estimate) =>
  estimate.ci[0] < estimate.ci[1] ? estimate.ci.map((end) => rounded(end, estimate)).join(" to ") : "";
export const withError = (estimate) => valueOf(estimate) + (estimate.std_error ? ` ${errorOf(estimate)}` : "");

export const scaled = ({ value, std_error, ci }, factor) => ({
  value: value * factor,
  std_error: std_error * factor,
  ci: ci.map((end) => end * factor),
});

// In a table, a figure with no error is a plain number.
export const asEstimate = (cell) => (typeof cell === "number" ? { value: cell, std_error: 0, ci: [cell, cell] } : cell);

// A table's cell. `decimals` is its column's, for numbers that have no error.
export function cellText(cell, decimals) {
  if (isEstimate(cell)) return withError(cell);
  if (typeof cell !== "number") return String(cell ?? "");
  return typeof decimals === "number" ? fixed(cell, decimals) : exact(cell);
}

// For a picture, where there is little room.
export function brief(estimate) {
  if (estimate.std_error) return valueOf(estimate);
  return Math.abs(estimate.value) >= 1000 ? cellText(estimate.value, 0) : short(estimate.value);
}

export const plural = (count, noun, ending = "s") => `${short(count, 9)} ${noun}${count === 1 ? "" : ending}`;
export const percent = (share) => `${short(100 * share, 8)}%`;

export function duration(seconds) {
  if (seconds < 1) return `${Math.max(Math.round(1000 * seconds), 0)} ms`;
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function moment(text) {
  const time = new Date(text);
  const isToday = time.toDateString() === new Date().toDateString();
  return time.toLocaleString([], { timeStyle: "medium", dateStyle: isToday ? undefined : "medium" });
}

// Each estimate under a value, with its path.
export function* figures(value, path = []) {
  if (isEstimate(value)) yield [path, value];
  else if (value && typeof value === "object")
    for (const [key, item] of Object.entries(value)) yield* figures(item, [...path, key]);
}

// JSON with each short list of plain values on one line.
export const pretty = (value) =>
  JSON.stringify(value, null, 2).replace(/\[\n[^[\]{}]{0,400}?\n *\]/g, (list) =>
    list.replace(/,\n */g, ", ").replace(/\n */g, ""),
  );
