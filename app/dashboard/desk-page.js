// The desk: a market, a book and a price file, what was understood of them, and forms that run on them.

import { call, Problem, remove, sampleFile } from "./api.js";
import { dataTable } from "./data-table.js";
import { deskForms } from "./desk-forms.js";
import { marketPictures, quotesTable, tradesTable } from "./desk-views.js";
import { button, fill, h, toast } from "./dom.js";
import { gallery } from "./gallery.js";
import { uploader, UPLOADS } from "./upload.js";

const STORED = "mcrisk-desk";
const SAMPLES = { market: "quotes.csv", book: "trades.csv", history: "prices.csv" };
const SAMPLE_DATE = "2026-12-21";

// By kind: the upload's summary, with its file's `name` and its `content`. The browser remembers the ids.
const desk = {};
let forms = {}; // kept while the desk is the same, so that a form is as it was left

const remembered = () => JSON.parse(localStorage.getItem(STORED) ?? "{}");
const pathOf = (kind, { id }) => `${UPLOADS[kind].path}/${encodeURIComponent(id)}`;

async function hold(kind, upload) {
  desk[kind] = null;
  localStorage.setItem(STORED, JSON.stringify({ ...remembered(), [kind]: upload && { id: upload.id, name: upload.name } }));
  const content = upload && kind !== "history" && (await call(`${pathOf(kind, upload)}/content`));
  if (upload && remembered()[kind]?.id === upload.id) desk[kind] = { ...upload, content };
}

// An upload may have been deleted since, or belong to another API key.
async function restore(kind, signal) {
  const known = remembered()[kind];
  try {
    const upload = known && { ...known, ...(await call(pathOf(kind, known), { signal })) };
    if (upload?.id !== desk[kind]?.id) await hold(kind, upload);
  } catch (error) {
    if (!(error instanceof Problem && error.status === 404)) throw error;
    desk[kind] = null;
  }
}

export async function deskPage(main, query, signal) {
  const kinds = Object.keys(UPLOADS);
  await Promise.all(kinds.map((kind) => restore(kind, signal)));
  if (signal.aborted) return;
  const [running, drawings] = [h("div"), h("section", { class: "gallery", "aria-label": "The market's curves and surfaces" })];
  const draw = gallery(drawings, signal);
  const views = Object.entries({ book: tradesTable, market: quotesTable }).map(([kind, make]) => {
    const table = dataTable((name) => name);
    return { kind, make, table, panel: h("section", { class: "panel", "aria-label": `The ${kind}'s table` }, table.element) };
  });

  function refresh(changed = kinds) {
    if (signal.aborted) return;
    const key = kinds.map((kind) => desk[kind]?.id).join();
    if (forms.key !== key) forms = { key, element: deskForms({ ...desk }) };
    fill(running, forms.element);
    if (changed.includes("market")) draw(desk.market ? marketPictures(desk.market) : []);
    for (const { kind, make, table, panel } of views.filter((view) => changed.includes(view.kind))) {
      panel.hidden = !desk[kind];
      if (desk[kind]) table.show(make(desk[kind].content));
    }
  }

  const places = kinds.map((kind) => {
    const change = (upload) => hold(kind, upload).then(() => refresh([kind]), (problem) => toast(`Not shown: ${problem.message}`));
    const discard = async () => {
      if (!desk[kind] || !confirm(`Delete ${desk[kind].name} from the service? Jobs that used it keep their results.`)) return;
      await remove(pathOf(kind, desk[kind])).then(() => (place.show(null), change(null)), (problem) => toast(`Not deleted: ${problem.message}`));
    };
    const place = uploader(kind, change, discard);
    place.show(desk[kind]);
    return place;
  });
  const loadSample = () =>
    Promise.all(kinds.map(async (kind, i) => desk[kind]?.name === `sample-${SAMPLES[kind]}` || places[i].take(await sampleFile(SAMPLES[kind]), SAMPLE_DATE)))
      .catch((problem) => toast(`No sample: ${problem.message}`));
  const files = Object.values(SAMPLES).map((name) => [" ", h("a", { href: `samples/${name}`, download: name }, name)]);

  document.title = "Desk · mcrisk";
  fill(main,
    h("div", { class: "toolbar" },
      h("h1", {}, "Desk", h("small", {}, "Drop in your files, or try the made-up sample:", files)),
      button("Load the sample desk", loadSample, { class: !desk.market && "primary" })),
    h("div", { class: "uploads" }, places.map(({ element }) => element)),
    running,
    drawings,
    views.map(({ panel }) => panel));
  refresh();
  if (!query.has("sample")) return;
  history.replaceState(null, "", "#/desk"); // so that coming back does not replace the user's own files
  await loadSample();
}
