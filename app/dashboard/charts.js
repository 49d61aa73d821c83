// Chart.js configurations in the page's colours.

import { brief, short, withError } from "./format.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const series = (i) => colour(`series-${i % 6}`);
const faint = (hex) => `${hex}33`;
const MARK_HEIGHT = 15;

const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 6 });
const abridged = (value) => compact.format(value).replace("-", "−");

// Ticks are abridged, as 1.5M, only where they are large and far apart.
function tick(value, _, ticks) {
  const [first, last] = [ticks[0].value, ticks.at(-1).value];
  return last - first >= 1e5 && Math.max(-first, last) < 1e15 ? abridged(value) : short(value, 10);
}

// Chart.js's own logarithmic ticks are uneven, and may lie outside the plot.
export function logarithmic(multiples, callback = abridged) {
  function afterBuildTicks(scale) {
    const [from, to] = [scale.min, scale.max].map((end) => Math.floor(Math.log10(end)));
    const decades = Array.from({ length: to - from + 1 }, (_, i) => from + i);
    const values = decades.flatMap((power) => (decades.length > 4 ? [1] : multiples).map((m) => Number(`${m}e${power}`)));
    const inside = values.filter((value) => value >= scale.min && value <= scale.max);
    scale.ticks = (inside.length > 1 ? inside : [scale.min, scale.max]).map((value) => ({ value }));
  }
  return { type: "logarithmic", afterBuildTicks, ticks: { callback: (value) => callback(Number(value.toPrecision(3))) } };
}

// An axis of dates. Its numbers are milliseconds, as `Date.parse` gives them.
export const dateAxis = (dates) => ({
  min: Date.parse(dates[0]),
  max: Date.parse(dates.at(-1)),
  ticks: { maxTicksLimit: 6, includeBounds: false, callback: (time) => new Date(time).toISOString().slice(0, 10) },
});

function axis(title, more = {}) {
  const ticks = { color: colour("muted"), maxRotation: 0, ...(more.type === "category" ? {} : { callback: tick }) };
  return {
    type: "linear",
    title: { display: Boolean(title), text: title, color: colour("muted") },
    grid: { color: colour("line"), display: more.type !== "category" },
    border: { display: false },
    ...more,
    ticks: { ...ticks, ...more.ticks },
  };
}

// Draws each point's interval as a whisker, and `options.plugins.overlay.marks` as vertical lines.
const overlay = {
  id: "overlay",
  afterDatasetsDraw(chart, _, { marks = [] }) {
    const { ctx, scales, chartArea } = chart;
    const line = (...ends) => (ctx.beginPath(), ctx.moveTo(...ends.slice(0, 2)), ctx.lineTo(...ends.slice(2)), ctx.stroke());
    ctx.save();
    Object.assign(ctx, { strokeStyle: colour("text"), lineWidth: 1.5, font: "600 12px system-ui, sans-serif" });
    chart.data.datasets.forEach(({ data, whiskers }, i) => {
      if (!whiskers) return;
      chart.getDatasetMeta(i).data.forEach(({ y }, j) => {
        const [low, high] = data[j].estimate.ci.map((end) => scales.x.getPixelForValue(end));
        line(low, y, high, y);
        if (high - low > 2) for (const x of [low, high]) line(x, y - 4, x, y + 4);
      });
    });
    ctx.setLineDash([5, 3]);
    // The names stand in steps above the plot, on the roomier side, so that no line crosses one.
    const placed = marks.map((mark) => ({ ...mark, x: scales.x.getPixelForValue(mark.value) })).sort((a, b) => a.x - b.x);
    const isLeft = placed[0]?.x > chartArea.left + 40;
    (isLeft ? placed : placed.toReversed()).forEach(({ text, x, tone }, step) => {
      const y = chartArea.top - MARK_HEIGHT * step;
      Object.assign(ctx, { strokeStyle: series(tone), fillStyle: series(tone), textAlign: isLeft ? "right" : "left" });
      line(x, y - MARK_HEIGHT + 2, x, chartArea.bottom);
      ctx.fillText(text, x + (isLeft ? -5 : 5), y - 4);
    });
    ctx.restore();
  },
};

function configuration(type, datasets, scales, { legend = false, marks, labels, ...options } = {}) {
  const describe = ({ raw, dataset, formattedValue }) =>
    `${dataset.label ?? ""} ${raw.estimate ? withError(raw.estimate) : formattedValue}`;
  const title = ([item]) => item && scales.x.ticks.callback(item.raw.x); // a date
  return {
    type,
    data: { labels, datasets },
    plugins: [overlay],
    options: {
      animation: false,
      maintainAspectRatio: false,
      layout: { padding: { top: MARK_HEIGHT * (marks?.length ?? 0) } },
      interaction: { mode: "nearest", intersect: false },
      scales,
      plugins: {
        overlay: { marks },
        legend: { display: legend, labels: { color: colour("text"), boxHeight: 2, boxWidth: 18, filter: ({ text }) => text } },
        tooltip: { filter: ({ dataset }) => !dataset.isBand, callbacks: { label: describe, ...(scales.x.ticks.maxTicksLimit && type === "line" && !labels ? { title } : {}) } },
      },
      ...options,
    },
  };
}

// Each curve is {name, x, estimates} with a band for its intervals, or {name, x, values}. One with
// `dots` is not joined up, and `tone` picks its colour.
export function lines(curves, xTitle, yTitle, { x = {}, y = {}, stepped = false } = {}) {
  const datasets = curves.flatMap(({ name, x: places, estimates, values, dots, tone }, number) => {
    const i = tone ?? number;
    const points = (pick) => places.map((place, j) => ({ x: place, y: pick(j), estimate: estimates?.[j] }));
    const centre = {
      label: name,
      data: points((j) => values?.[j] ?? estimates[j].value),
      borderColor: series(i),
      backgroundColor: series(i),
      borderWidth: 2,
      showLine: !dots,
      pointRadius: dots ?? (places.length < 25 && !stepped ? 2.5 : 0),
      clip: false,
      stepped,
    };
    const edge = (end) => ({ data: points((j) => estimates[j].ci[end]), isBand: true, borderWidth: 0, pointRadius: 0 });
    return estimates ? [centre, edge(0), { ...edge(1), fill: "-1", backgroundColor: faint(series(i)) }] : [centre];
  });
  return configuration("line", datasets, { x: axis(xTitle, x), y: axis(yTitle, y) }, { legend: curves.some(({ name }) => name) });
}

// Text beside the bars. Chart.js would clip it at a quarter of the width, and so misstate a number.
function column(position, color, text) {
  function callback(i) {
    return text(i, this.chart.width);
  }
  function afterFit(scale) {
    scale.ctx.font = `${Chart.defaults.font.size}px ${Chart.defaults.font.family}`;
    scale.width = 14 + Math.max(...scale.ticks.map(({ label }) => scale.ctx.measureText(label).width));
  }
  return axis("", { type: "category", position, offset: true, afterFit, ticks: { autoSkip: false, callback, color } });
}

// Rows of [name, estimate], as bars from 0 or, with `dots`, as points on a scale that fits them.
export function bars(rows, title, { dots = false } = {}) {
  const labels = rows.map(([name]) => name);
  const data = rows.map(([, estimate], i) => ({ x: estimate.value, y: i, estimate }));
  const ends = rows.flatMap(([, estimate]) => estimate.ci);
  const dataset = {
    data,
    whiskers: true,
    showLine: false,
    pointRadius: 5,
    maxBarThickness: 22,
    backgroundColor: data.map(({ x }) => series(x < 0 && !dots ? 1 : 0)),
  };
  const cut = (text, most) => (text.length > most ? `${text.slice(0, most / 2)}…${text.slice(1 - most / 2)}` : text);
  const scales = {
    x: axis(title, { suggestedMin: Math.min(...ends), suggestedMax: Math.max(...ends), ticks: { maxTicksLimit: 6 } }),
    y: column("left", colour("muted"), (i, width) => cut(labels[i], Math.max(Math.floor(width / 18), 12))),
    figures: column("right", colour("text"), (i, width) => (width < 440 || !rows[i][1].std_error ? brief : withError)(rows[i][1])),
  };
  return configuration(dots ? "line" : "bar", [dataset], scales, { indexAxis: "y", labels });
}

export function histogram({ edges, probabilities }, title, marks, isLogarithmic) {
  const data = probabilities.map((estimate, i) => ({
    x: (edges[i] + edges[i + 1]) / 2,
    y: estimate.value > 0 ? estimate.value : null,
    estimate,
  }));
  const range = [...edges, ...marks.map(({ value }) => value)];
  const scales = {
    x: axis(`${title} (the faint end bars hold all beyond)`, { offset: false, min: Math.min(...range), max: Math.max(...range), ticks: { includeBounds: false, maxTicksLimit: 8 } }),
    y: axis("Probability", isLogarithmic ? logarithmic([1], short) : {}),
  };
  scales.x.grid.offset = false;
  const backgroundColor = data.map((_, i) => series(0) + (i === 0 || i === data.length - 1 ? "66" : "cc"));
  const dataset = { data, backgroundColor, barPercentage: 0.92, categoryPercentage: 1 };
  return configuration("bar", [dataset], scales, { marks });
}
