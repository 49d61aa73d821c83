// A table that sorts, filters and downloads. Only one page of it is in the document, so it may be long.
// Its content is {name, title, columns: [{name, heading, decimals}], rows}, as the service gives it.

import { button, fill, h, notice } from "./dom.js";
import { asEstimate, cellText, errorOf, isEstimate, plural, short, valueOf } from "./format.js";
import { csv, download } from "./sharing.js";

const PAGE_ROWS = 25;
const MOST_WARNINGS = 5;
const LONG_TEXT = 40;
const MOST_COLUMNS_ON_A_PHONE = 3; // with more, each row is laid out there as a list
const byText = new Intl.Collator("en", { numeric: true }).compare;

// Each row as an object, by its columns' names.
export const records = (table) => table?.rows?.map((row) => Object.fromEntries(table.columns.map(({ name }, i) => [name, row[i]]))) ?? [];

const sortKey = (cell) => (isEstimate(cell) ? cell.value : cell);

// Empty cells come last either way.
function sorted(rows, place, direction) {
  const keyed = rows.map((row) => [sortKey(row[place]), row]);
  const compare = ([a], [b]) =>
    a == null || b == null ? (a == null) - (b == null) : direction * (typeof a === "number" && typeof b === "number" ? a - b : byText(a, b));
  return keyed.sort(compare).map(([, row]) => row);
}

// With every digit. A column that has estimates is followed by their errors and intervals.
function asCsv(columns, rows) {
  const hasErrors = columns.map(({ place }) => rows.some((row) => isEstimate(row[place])));
  const head = columns.flatMap(({ heading }, i) => [heading, ...(hasErrors[i] ? ["std error", "ci low", "ci high"].map((part) => `${heading} ${part}`) : [])]);
  const cells = (row) =>
    columns.flatMap(({ place }, i) => {
      const figure = asEstimate(row[place]);
      if (!hasErrors[i]) return [row[place]];
      return isEstimate(figure) ? [figure.value, figure.std_error, ...figure.ci] : [figure, "", "", ""];
    });
  return csv([head, ...rows.map(cells)]);
}

function cellElement(cell, { name, heading, decimals, isNumber, text = cellText }, isFirst) {
  if (name === "warning") return h("td", { class: "warned", title: cell }, cell && "⚠ Warning");
  const content = isEstimate(cell) ? [valueOf(cell), " ", h("small", {}, errorOf(cell))] : text(cell, decimals);
  const style = isNumber && !isFirst ? "number" : cell?.length > LONG_TEXT ? "long" : null;
  return h(isFirst ? "th" : "td", { scope: isFirst && "row", class: style, title: isFirst && content, "data-heading": heading }, content);
}

// `fileName` gives the name of a download from the table's. `show` may be called again with new rows.
export function dataTable(fileName) {
  let [table, columns, kept, order, page] = [null, [], [], null, 0];
  const [title, notes, head, body, count] = [h("h2"), h("div"), h("tr"), h("tbody"), h("span", { class: "muted", role: "status" })];
  const filter = h("input", { type: "search", placeholder: "Filter", "aria-label": "Filter", size: 14, oninput: () => ((page = 0), select()) });
  const turn = (step) => () => ((page += step), draw());
  const [previous, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const save = button("CSV", () => download(`${fileName(table.name)}.csv`, asCsv(columns, kept), "text/csv"), { "aria-label": "Download CSV" });
  const footer = h("div", { class: "actions" }, count, previous, next);
  const scroller = h("div", { class: "scroll", tabindex: 0 }, h("table", {}, h("thead", {}, head), body));

  // Keeps the rows whose text has every word of the filter.
  function select() {
    const wanted = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const textOf = (row) => row.filter((cell) => typeof cell === "string").join("\n").toLowerCase();
    kept = wanted.length ? table.rows.filter((row) => ((text) => wanted.every((word) => text.includes(word)))(textOf(row))) : table.rows;
    const by = columns.find(({ name }) => name === order?.name);
    if (by) kept = sorted(kept, by.place, order.direction);
    columns.forEach((column, i) => (head.children[i].ariaSort = column === by ? (order.direction > 0 ? "ascending" : "descending") : null));
    const messages = new Set(columns.filter(({ name }) => name === "warning").flatMap(({ place }) => kept.flatMap((row) => row[place]?.split("\n") ?? [])));
    fill(notes, [...messages].slice(0, MOST_WARNINGS).map((message) => notice("warning", "⚠ ", message)));
    draw();
  }

  function draw() {
    page = Math.max(Math.min(page, Math.ceil(kept.length / PAGE_ROWS) - 1), 0);
    const [first, end] = [page * PAGE_ROWS, Math.min((page + 1) * PAGE_ROWS, kept.length)];
    fill(body, kept.slice(first, end).map((row) => h("tr", {}, columns.map((column, i) => cellElement(row[column.place], column, i === 0)))));
    const among = kept.length < table.rows.length ? `, filtered from ${short(table.rows.length, 9)}` : "";
    fill(count, (kept.length > PAGE_ROWS ? `${short(first + 1, 9)}–${short(end, 9)} of ` : "") + plural(kept.length, "row") + among);
    previous.hidden = next.hidden = kept.length <= PAGE_ROWS;
    [previous.disabled, next.disabled] = [first === 0, end === kept.length];
    footer.hidden = previous.hidden && !among;
  }

  function sortBy({ name, isNumber }) {
    order = { name, direction: order?.name === name ? -order.direction : isNumber ? -1 : 1 };
    page = 0;
    select();
  }

  function show(content) {
    if (content.name !== table?.name) [order, page, filter.value] = [null, 0, ""];
    table = content;
    const isNumber = (place) => table.rows.some((row) => typeof sortKey(row[place]) === "number");
    columns = table.columns.map((column, place) => ({ ...column, place, isNumber: isNumber(place) })).filter(({ heading }) => heading !== null);
    fill(title, table.title);
    scroller.classList.toggle("stacked", columns.length > MOST_COLUMNS_ON_A_PHONE);
    fill(head, columns.map((column, i) => h("th", { scope: "col", class: column.isNumber && i > 0 && "number" }, button(column.heading, () => sortBy(column)))));
    select();
  }

  return { element: h("div", { class: "data" }, h("div", { class: "toolbar" }, title, filter, save), notes, scroller, footer), show };
}
