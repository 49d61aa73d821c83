// Calls to the service. Streams are read with fetch, since EventSource cannot send a key.

import { pause } from "./dom.js";

const KEY = "mcrisk-api-key";
export const connection = new EventTarget();

export const apiKey = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY) ?? "";

export function setApiKey(key, isRemembered) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  if (key) (isRemembered ? localStorage : sessionStorage).setItem(KEY, key);
}

// An error answer of the service; status 0 means that there was no answer.
export class Problem extends Error {
  constructor(status, { detail, errors = [] }) {
    super(detail);
    Object.assign(this, { status, errors });
  }

  // The service is unreachable or busy, so the same call may succeed later.
  get isTemporary() {
    return this.status === 0 || this.status >= 500;
  }
}

// Tells the page whether the last call failed, so that it can show that it is offline.
const announce = (problem) => connection.dispatchEvent(new CustomEvent("state", { detail: problem }));

// A seed may have more digits than a JavaScript number holds.
const keepSeed = (name, value, { source } = {}) =>
  name === "seed" && source && value > Number.MAX_SAFE_INTEGER ? JSON.rawJSON(source) : value;
export const parse = (text) => JSON.parse(text, /"seed": *\d{16}/.test(text) ? keepSeed : undefined);

async function send(path, { headers, ...options } = {}) {
  const key = apiKey() ? { Authorization: `Bearer ${apiKey()}` } : {};
  let problem;
  try {
    const reply = await fetch(path, { ...options, headers: { ...headers, ...key } });
    if (reply.ok) return announce(null), reply;
    problem = new Problem(reply.status, await reply.json().catch(() => ({ detail: reply.statusText })));
  } catch (error) {
    if (options.signal?.aborted) throw error;
    problem = new Problem(0, { detail: "the service cannot be reached" });
  }
  announce(problem);
  throw problem;
}

export const call = async (path, options) => parse(await (await send(path, options)).text());

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;
export const cancel = (id) => call(`${jobPath(id)}/cancel?request=false`, { method: "POST" });
export const remove = (path) => send(path, { method: "DELETE" });
export const workbook = async (id) => (await send(`${jobPath(id)}/tables.xlsx`)).blob();
export const start = (kind, body) => call(`v1/${kind}?request=false`, { method: "POST", body, headers: { "Content-Type": "application/json" } });
export const sampleFile = async (name) => new File([await (await send(`samples/${name}`)).blob()], `sample-${name}`);
export const tablesOf = async (id, signal, name) =>
  (await call(`${jobPath(id)}/tables.json${name ? `?${new URLSearchParams({ name })}` : ""}`, { signal })).tables;
export const isOpen = (job) => job.status === "queued" || job.status === "running";

// Yields the job at each change until it ends, reconnecting after a fault. The request may be large
// and never changes, so it is fetched once and left out of the events.
export async function* follow(id, signal) {
  let request;
  while (!signal.aborted) {
    try {
      if (!request) {
        const job = await call(jobPath(id), { signal });
        request = job.request;
        yield job;
        if (!isOpen(job)) return;
      }
      const reply = await send(`${jobPath(id)}/events?request=false`, { signal });
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let unread = "", part; !(part = await reader.read()).done; ) {
        const events = (unread + part.value).split("\n\n");
        unread = events.pop();
        const latest = events.findLast((event) => event.startsWith("data:"));
        if (!latest) continue;
        const job = { ...parse(latest.slice("data:".length)), request };
        yield job;
        if (!isOpen(job)) return;
      }
    } catch (error) {
      if (error instanceof Problem && !error.isTemporary) throw error;
    }
    await pause(1000);
  }
}
