// Uploads a price file, and asks how to read one that is ambiguous.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { words } from "./labels.js";

const MOST_NAMES = 50;
const CHOICES = {
  date_order: ["day_first", "month_first", "year_first"],
  decimal: ["point", "comma"],
  duplicates: ["first", "last"],
  price_column: null,
  ticker_column: null,
  sheet: null,
  encoding: null,
};

export function uploader(onHistory) {
  let file;
  const notes = h("div", { role: "status" });
  const note = (style, text) => h("p", { class: `notice ${style}` }, text);

  async function send() {
    if (!file) return;
    const given = fields.filter(({ value }) => value.trim()).map(({ name, value }) => [name, value.trim()]);
    fill(notes, note("", `Reading ${file.name}…`));
    try {
      const history = await call(`v1/histories?${new URLSearchParams(given)}`, { method: "POST", body: file });
      onHistory(history);
      const names = history.assets.slice(0, MOST_NAMES).join(", ") + (history.assets.length > MOST_NAMES ? ", …" : ".");
      const summary = `${file.name}: ${history.rows} dates from ${history.first_date} to ${history.last_date}, of ${names}`;
      fill(notes, note("", summary), history.warnings.map((text) => note("warning", text)));
    } catch (problem) {
      fill(notes, note("bad", `${file.name}: ${problem.message}`));
    }
    options.hidden = false;
  }

  const fields = Object.entries(CHOICES).map(([name, values]) => {
    const common = { name, "aria-label": words(name), onchange: send };
    if (!values) return h("input", { ...common, size: 10, placeholder: "detected", spellcheck: "false" });
    return h("select", common, h("option", { value: "" }, "detected"), values.map((value) => h("option", { value }, value.replace("_", " "))));
  });
  const options = h("div", { class: "toolbar", hidden: true }, fields.map((field) => h("label", {}, words(field.name), field)));
  const choose = ({ target }) => {
    file = target.files[0];
    target.value = ""; // so that the same file, once mended, can be chosen again
    send();
  };
  const chooser = h("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", onchange: choose });
  return h("div", { class: "panel upload" }, h("label", {}, "Price file (CSV or XLSX)", chooser), options, notes);
}
