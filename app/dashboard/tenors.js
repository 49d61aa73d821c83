// Places a quote's tenor, date or strike on an axis.

const PER_YEAR = { D: 365, W: 365 / 7, M: 12, Y: 1 };
const YEAR = 365 * 86_400_000;

// Roughly the years to a tenor such as 3M, or to an ISO date. A plain number stays as it is.
export function yearsTo(text, asOf = "1970-01-01") {
  const unit = PER_YEAR[text.at(-1).toUpperCase()];
  if (unit) return text.slice(0, -1) / unit;
  return Number(text) || (Date.parse(text) - Date.parse(asOf)) / YEAR;
}

export const inOrder = (texts, asOf) => texts.toSorted((a, b) => yearsTo(a, asOf) - yearsTo(b, asOf));
