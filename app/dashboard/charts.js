// Chart.js configurations in the page's colours.

import { short, withError } from "./format.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const series = (i) => colour(`series-${i % 6}`);
const faint = (hex) => `${hex}33`;

const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 6 });
const tick = (value) => (Math.abs(value) >= 1e4 && Math.abs(value) < 1e15 ? compact.format(value) : short(value, 8));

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
    marks.forEach(({ text, value }, i) => {
      const x = scales.x.getPixelForValue(value);
      const isRight = x > chartArea.right - 90;
      Object.assign(ctx, { strokeStyle: series(1 + (i % 2)), fillStyle: series(1 + (i % 2)), textAlign: isRight ? "right" : "left" });
      line(x, chartArea.top, x, chartArea.bottom);
      ctx.fillText(text, x + (isRight ? -5 : 5), chartArea.top + 12 + 15 * i);
    });
    ctx.restore();
  },
};

function configuration(type, datasets, scales, { legend = false, marks, labels, ...options } = {}) {
  const describe = ({ raw, dataset, formattedValue }) =>
    `${dataset.label ?? ""} ${raw.estimate ? withError(raw.estimate) : formattedValue}`;
  return {
    type,
    data: { labels, datasets },
    plugins: [overlay],
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: { mode: "nearest", intersect: false },
      scales,
      plugins: {
        overlay: { marks },
        legend: { display: legend, labels: { color: colour("text"), boxHeight: 2, boxWidth: 18, filter: ({ text }) => text } },
        tooltip: { filter: ({ dataset }) => !dataset.isBand, callbacks: { label: describe } },
      },
      ...options,
    },
  };
}

// Each curve is {name, x, estimates} with a band for its intervals, or {name, x, values}.
export function lines(curves, xTitle, yTitle, { x = {}, y = {}, stepped = false } = {}) {
  const datasets = curves.flatMap(({ name, x: places, estimates, values }, i) => {
    const points = (pick) => places.map((place, j) => ({ x: place, y: pick(j), estimate: estimates?.[j] }));
    const centre = {
      label: name,
      data: points((j) => values?.[j] ?? estimates[j].value),
      borderColor: series(i),
      backgroundColor: series(i),
      borderWidth: 2,
      pointRadius: places.length < 25 && !stepped ? 2.5 : 0,
      stepped,
    };
    const edge = (end) => ({ data: points((j) => estimates[j].ci[end]), isBand: true, borderWidth: 0, pointRadius: 0 });
    return estimates ? [centre, edge(0), { ...edge(1), fill: "-1", backgroundColor: faint(series(i)) }] : [centre];
  });
  return configuration("line", datasets, { x: axis(xTitle, x), y: axis(yTitle, y) }, { legend: curves.length > 1 });
}

// Rows of [name, estimate], as bars from 0 or, with `dots`, as points on a scale that fits them.
export function bars(rows, title, { dots = false } = {}) {
  const labels = rows.map(([name], i) => (name.length > 28 ? `${name.slice(0, 26)}…${"\u200b".repeat(i)}` : name));
  const data = rows.map(([, estimate], i) => ({ x: estimate.value, y: labels[i], estimate }));
  const ends = rows.flatMap(([, estimate]) => estimate.ci);
  const dataset = {
    data,
    whiskers: true,
    showLine: false,
    pointRadius: 5,
    maxBarThickness: 22,
    backgroundColor: data.map(({ x }) => series(x < 0 && !dots ? 1 : 0)),
  };
  const scales = {
    x: axis(title, { suggestedMin: Math.min(...ends), suggestedMax: Math.max(...ends), ticks: { maxTicksLimit: 6 } }),
    y: axis("", { type: "category", offset: true, ticks: { autoSkip: false } }),
  };
  return configuration(dots ? "line" : "bar", [dataset], scales, { indexAxis: "y", labels });
}

export function histogram({ edges, probabilities }, title, marks, logarithmic) {
  const data = probabilities.map((estimate, i) => ({
    x: (edges[i] + edges[i + 1]) / 2,
    y: estimate.value > 0 ? estimate.value : null,
    estimate,
  }));
  const range = [...edges, ...marks.map(({ value }) => value)];
  const decades = (value) => (Math.abs(Math.log10(value) % 1) < 1e-9 ? short(value) : null);
  const scales = {
    x: axis(title, { offset: false, min: Math.min(...range), max: Math.max(...range), ticks: { includeBounds: false, maxTicksLimit: 8 } }),
    y: axis("Probability", logarithmic ? { type: "logarithmic", ticks: { callback: decades, autoSkip: false } } : {}),
  };
  scales.x.grid.offset = false;
  const dataset = { data, backgroundColor: `${series(0)}bb`, barPercentage: 0.92, categoryPercentage: 1 };
  return configuration("bar", [dataset], scales, { marks });
}
