// Ways to take a job elsewhere: the clipboard, curl, JSON and CSV.

import { apiKey } from "./api.js";
import { h, toast } from "./dom.js";
import { figures } from "./format.js";
import { parts } from "./labels.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function curl(kind, body) {
  const address = new URL(`v1/${kind}?wait=30`, document.baseURI).href;
  const key = apiKey() ? ' -H "Authorization: Bearer $MCRISK_API_KEY"' : "";
  return `curl -s ${quoted(address)}${key} -H 'Content-Type: application/json' --data-raw ${quoted(body)}`;
}

export async function copy(text, what) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // A page that is not on HTTPS or loopback has no clipboard object.
    const [focused, field] = [document.activeElement, h("textarea", { class: "unseen" }, text)];
    document.body.append(field);
    field.select();
    const copied = document.execCommand("copy");
    field.remove();
    focused?.focus();
    if (!copied) return toast("The browser refused to copy.");
  }
  toast(`Copied ${what}.`);
}

// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
function cell(value) {
  if (typeof value === "number") return String(value);
  const text = /^[\s]*[=+\-@＝＋－＠]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

export function csv(job) {
  const { result } = job;
  const owners = result.contributions || result.trades ? parts(job) : [];
  const subject = ([name, ...rest]) => {
    if (name === "contributions" || name === "trades") return owners[rest[0]]?.replace(/^\d+: /, "").trimEnd();
    if (name === "profile") return result.profile.times[rest.at(-1)];
    if (name === "histogram") return result.histogram.edges[rest.at(-1)];
  };
  const rows = [...figures(result)].map(([path, { value, std_error, ci }]) => [path.join("."), subject(path) ?? "", value, std_error, ...ci]);
  const notes = job.diagnostics.warnings.map((warning) => ["warning", warning]);
  const head = ["figure", "subject", "value", "std_error", "ci_low", "ci_high"];
  return `\ufeff${[head, ...rows, ...notes].map((row) => row.map(cell).join(",")).join("\r\n")}\r\n`;
}

export function download(name, text, type) {
  const address = URL.createObjectURL(new Blob([text], { type }));
  h("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
