// Ways to take a job elsewhere: the clipboard, curl, JSON and CSV.

import { apiKey } from "./api.js";
import { h, toast } from "./dom.js";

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

// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. In some
// locales it starts a cell at each semicolon, whatever the quotes say.
function cell(value) {
  if (typeof value === "number") return String(value);
  const text = String(value ?? "").replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return `"${text.replaceAll('"', '""')}"`;
}

export const csv = (rows) => `\ufeff${rows.map((row) => row.map(cell).join(",")).join("\r\n")}\r\n`;

export function download(name, content, type) {
  const address = URL.createObjectURL(new Blob([content], { type }));
  h("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
