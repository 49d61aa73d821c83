// Frames for pictures. A picture is {title, chart} or {title, element}; bars also give their number of `rows`.

import { bars, colour } from "./charts.js";
import { fill, h } from "./dom.js";
import { asEstimate, brief, short, withError } from "./format.js";

const MOST_BARS = 20;
const MOST_CELLS = 30;

export const bySize = (rows, figure) => rows.toSorted((a, b) => Math.abs(asEstimate(figure(b)).value) - Math.abs(asEstimate(figure(a)).value));

// A bar chart of rows of [name, figure]; of the largest only, if there are many.
export function largest(title, rows, unit) {
  const isCut = rows.length > MOST_BARS;
  const shown = isCut ? bySize(rows, ([, figure]) => figure).slice(0, MOST_BARS) : rows;
  const suffix = isCut ? `: the largest ${MOST_BARS} of ${short(rows.length, 9)}` : "";
  return { title: title + suffix, chart: bars(shown.map(([name, figure]) => [name, asEstimate(figure)]), unit), rows: shown.length };
}

// A heat map of cells of [row's name, column's name, figure]. `corner` says what the names are.
export function heatMap(title, corner, cells, orderColumns = (names) => names) {
  const rows = [...Map.groupBy(cells, ([row]) => row)];
  const columns = orderColumns([...new Set(cells.map(([, column]) => column))]);
  const highest = cells.reduce((most, [, , figure]) => Math.max(most, Math.abs(asEstimate(figure).value)), Number.MIN_VALUE);
  const tones = [colour("series-0"), colour("series-1")];
  const cell = (figure) => {
    if (!figure) return h("td");
    const element = h("td", { title: withError(figure) }, brief(figure));
    element.style.background = tones[+(figure.value < 0)] + Math.round((150 * Math.abs(figure.value)) / highest).toString(16).padStart(2, "0");
    return element;
  };
  const shown = columns.slice(0, MOST_CELLS);
  const head = h("tr", {}, [corner, ...shown].map((text) => h("th", { scope: "col" }, text)));
  const body = rows.slice(0, MOST_CELLS).map(([name, own]) =>
    h("tr", {}, h("th", { scope: "row" }, name), shown.map((wanted) => cell(asEstimate(own.find(([, column]) => column === wanted)?.[2])))));
  const isCut = rows.length > MOST_CELLS || columns.length > MOST_CELLS;
  const element = h("div", { class: "scroll", tabindex: 0 }, h("table", { class: "numbers heat" }, h("thead", {}, head), h("tbody", {}, body)));
  return { title: title + (isCut ? `: the first ${MOST_CELLS} rows and columns` : ""), element };
}

// Returns a function that draws pictures in an element. Charts are kept by their titles and updated in place.
export function gallery(element, signal) {
  const frames = new Map();
  signal.addEventListener("abort", () => frames.forEach(({ chart }) => chart?.destroy()));
  return (nested) => {
    const pictures = nested.flat(Infinity).filter(Boolean);
    for (const [title, { body, chart }] of frames)
      if (!pictures.some((picture) => picture.title === title)) chart?.destroy(), body.parentNode.remove(), frames.delete(title);
    for (const { title, chart, rows, element: content } of pictures) {
      if (!frames.has(title)) {
        const body = h("div", { class: chart && "chart" }, chart && h("canvas", { role: "img", "aria-label": title }));
        if (rows) body.style.minHeight = `${Math.max(70 + 24 * rows, 140)}px`;
        element.append(h("figure", { class: "panel" }, h("figcaption", {}, title), body));
        frames.set(title, { body });
      }
      const frame = frames.get(title);
      if (content) fill(frame.body, content);
      else if (frame.chart) Object.assign(frame.chart, { data: chart.data, options: chart.options }).update();
      else frame.chart = new Chart(frame.body.firstChild, chart);
    }
  };
}
