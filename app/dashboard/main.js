// Routes between the pages, and keeps the theme, the API key and the offline notice.

import { apiKey, call, connection, Problem, setApiKey } from "./api.js";
import { deskPage } from "./desk-page.js";
import { button, empty, fill, h, pause } from "./dom.js";
import { jobPage } from "./job-page.js";
import { listPage } from "./list-page.js";
import { newPage } from "./new-page.js";

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const dialog = byId("key-dialog");
let page = new AbortController();
let examples;

function failure(problem) {
  if (problem.status === 401) return empty("This service needs an API key", button("Enter a key", () => askForKey(), { class: "primary" }));
  const title = problem.status === 404 ? "No such job" : "This page cannot be shown";
  return empty(title, `${problem.message}. `, h("a", { href: "#/" }, "All jobs"));
}

// A filter that was just changed keeps the keyboard's focus, though its page is made again.
function keepFocus(label) {
  if (![document.body, main].includes(document.activeElement)) return;
  ([...main.querySelectorAll("select, input")].find((field) => label && field.ariaLabel === label) ?? main).focus({ preventScroll: true });
}

async function route() {
  const focused = main.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
  page.abort();
  const { signal } = (page = new AbortController());
  const [path, search] = location.hash.slice(1).split("?");
  const query = new URLSearchParams(search);
  document.title = "mcrisk";
  for (const link of document.querySelectorAll("header nav a")) link.ariaCurrent = link.hash === `#${path || "/"}` ? "page" : null;
  fill(main, h("p", { class: "muted" }, "Loading…"));
  try {
    examples ??= await call("examples.json", { signal });
    let shown;
    if (path.startsWith("/jobs/")) shown = jobPage(main, path.slice("/jobs/".length), signal);
    else if (path === "/new") shown = newPage(main, query, signal, examples);
    else if (path === "/desk") shown = deskPage(main, query, signal);
    else shown = listPage(main, query, signal, Object.keys(examples));
    keepFocus(focused);
    await shown;
    if (!signal.aborted) keepFocus(focused);
  } catch (error) {
    if (signal.aborted) return;
    fill(main, failure(error));
    if (!(error instanceof Problem)) throw error;
    if (error.isTemporary) await pause(2000).then(() => signal.aborted || route());
  }
}

function askForKey(reason = "") {
  if (dialog.open) return;
  fill(byId("key-reason"), reason, " Unless it is remembered, the key is kept only in this tab.");
  byId("key").value = apiKey();
  dialog.returnValue = "";
  dialog.showModal();
}

dialog.addEventListener("close", () => {
  if (dialog.returnValue !== "use") return;
  setApiKey(byId("key").value.replace(/[^\x21-\x7e]/g, ""), byId("key-kept").checked);
  route();
});

connection.addEventListener("state", ({ detail: problem }) => {
  const text = problem?.isTemporary ? `Offline: ${problem.message}. What is shown may be out of date; trying again.` : "";
  if (byId("offline").textContent !== text) fill(byId("offline"), text).hidden = !text;
  if (problem?.status === 401) askForKey(apiKey() ? "The service refused that key." : "This service needs an API key.");
});

const system = matchMedia("(prefers-color-scheme: dark)");
function applyTheme() {
  const theme = localStorage.getItem("mcrisk-theme") ?? (system.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  fill(byId("theme-button"), theme === "dark" ? "Light theme" : "Dark theme");
  route(); // a chart's colours are fixed when it is drawn
}

byId("theme-button").addEventListener("click", () => {
  localStorage.setItem("mcrisk-theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
});
byId("key-button").addEventListener("click", () => askForKey());
system.addEventListener("change", applyTheme);
addEventListener("hashchange", route);
applyTheme();
