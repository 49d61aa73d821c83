// A place to drop a market, a book or a price file. It uploads the file, and asks how to read one that is ambiguous.

import { call } from "./api.js";
import { button, fill, h, notice, refusal } from "./dom.js";
import { plural } from "./format.js";
import { words } from "./labels.js";

const MOST_NAMES = 5;
// An option has a list of values, or is free text.
const ANY_FILE = { decimal: ["point", "comma"], sheet: null, encoding: null };
const DATED_FILE = { date_order: ["day_first", "month_first", "year_first"], ...ANY_FILE };

const some = (names) => names.slice(0, MOST_NAMES).join(", ") + (names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more.` : ".");

export const UPLOADS = {
  market: {
    title: "Market",
    path: "v1/markets",
    hint: "A row for each quote: its id, such as rate/USD-SOFR/5Y, and its value.",
    options: ANY_FILE,
    describe: ({ as_of: asOf, curves }) => `as of ${asOf}` + (Object.keys(curves).length ? `, with the curves ${some(Object.keys(curves))}` : "."),
  },
  book: {
    title: "Book",
    path: "v1/books",
    hint: "A row for each trade, under a header such as id, type, index, side, notional, fixed_rate, maturity.",
    options: DATED_FILE,
    describe: ({ trades }) => `${plural(trades, "trade")}.`,
  },
  history: {
    title: "Price file",
    path: "v1/histories",
    hint: "For VaR: a row for each date, and a column for each quote id, share or pair.",
    options: { ...DATED_FILE, duplicates: ["first", "last"], price_column: null, ticker_column: null },
    describe: (history) => `${plural(history.rows, "date")} from ${history.first_date} to ${history.last_date}, of ${some(history.assets)}`,
  },
};

function optionField(name, values, onchange) {
  const common = { name, "aria-label": words(name), onchange };
  if (!values) return h("input", { ...common, size: 10, placeholder: "detected", spellcheck: "false" });
  return h("select", common, h("option", { value: "" }, "detected"), values.map((value) => h("option", { value }, value.replace("_", " "))));
}

// `onChange` is given what the service answered, with the file's `name`; or null, when the place holds no good file.
export function uploader(kind, onChange, onRemove) {
  const { title, path, hint, options, describe } = UPLOADS[kind];
  let [file, latest] = [null, 0];
  const notes = h("div", { role: "status" });
  const fields = Object.entries(options).map(([name, values]) => optionField(name, values, send));
  const asOf = kind === "market" && h("input", { type: "date", min: "1900-01-01", "aria-label": "As of", onchange: send });
  const reading = h("details", { hidden: true }, h("summary", {}, "How to read it"), h("div", { class: "fields" }, fields.map((field) => h("label", {}, words(field.name), field))));
  const discard = onRemove && button("Delete", onRemove, { "aria-label": `Delete the ${title.toLowerCase()}` });

  function show(upload) {
    element.classList.toggle("filled", Boolean(upload));
    if (discard) discard.hidden = !upload;
    if (!upload) return fill(notes, h("p", { class: "muted" }, `Drop a CSV or XLSX file here. ${hint}`));
    if (asOf) [asOf.value, asOf.disabled] = [upload.as_of, !file];
    fill(notes, h("p", {}, h("strong", {}, upload.name), `: ${describe(upload)}`), upload.warnings.map((text) => notice("warning", text)));
  }

  async function send() {
    if (!file) return;
    const [turn, { name }] = [++latest, file];
    const given = fields.map((field) => [field.name, field.value.trim()]);
    const needsDate = asOf && !name.toLowerCase().endsWith(".json");
    show(null);
    onChange(null);
    if (needsDate && !(asOf.value && asOf.validity.valid)) return fill(notes, notice("warning", `${name}: give the date of its quotes, under “As of”.`));
    fill(notes, notice("", `Reading ${name}…`));
    const query = new URLSearchParams([...given, ["as_of", needsDate && asOf.value]].filter(([, value]) => value));
    let upload;
    try {
      upload = { ...(await call(`${path}?${query}`, { method: "POST", body: file })), name };
    } catch (problem) {
      if (turn !== latest) return;
      reading.open ||= Object.keys(options).some((option) => problem.message.includes(option));
      return fill(notes, h("p", {}, h("strong", {}, name), " was not read."), refusal(problem));
    }
    if (turn !== latest) return;
    await onChange(upload);
    if (turn === latest) show(upload);
  }

  // A new file has its own date and its own ways, so nothing that was chosen for the last one carries over.
  function take(chosen, date) {
    if (!chosen) return;
    if (asOf) [asOf.value, asOf.disabled] = [date ?? (chosen.name === file?.name || !(file || asOf.disabled) ? asOf.value : ""), false];
    if (chosen.name !== file?.name) for (const field of fields) field.value = "";
    [file, reading.hidden] = [chosen, false];
    return send();
  }

  const choose = ({ target }) => {
    take(target.files[0]);
    target.value = ""; // so that the same file, once mended, can be chosen again
  };
  const hover = (isOver) => (event) => (event.preventDefault(), element.classList.toggle("over", isOver));
  const ondrop = (event) => (hover(false)(event), take(event.dataTransfer.files[0]));
  const chooser = h("input", { type: "file", class: "unseen", "aria-label": `Choose a ${title.toLowerCase()}`, onchange: choose });
  const element = h("section", { class: "panel upload", "aria-label": title, ondragover: hover(true), ondragleave: hover(false), ondrop },
    h("div", { class: "actions" }, h("h2", {}, title), h("label", { class: "button" }, "Choose a file", chooser), discard),
    asOf && h("label", {}, "As of", asOf),
    notes,
    reading);
  show(null);
  return { element, show, take };
}
