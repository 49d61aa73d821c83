// A JSON editor that marks each error on the line of its field.

import { button, fill, h } from "./dom.js";

const MOST_ERRORS = 100; // finding each one's line reads the whole text

// The offset at which each dotted path stands in JSON text.
function offsets(text) {
  const [found, open] = [new Map(), []];
  const note = (offset) => found.set(open.map(({ key }) => key).join("."), offset);
  for (const { 0: token, 1: name, index } of text.matchAll(/("(?:[^"\\]|\\.)*")\s*:|"(?:[^"\\]|\\.)*"|[^\s,:[\]{}"]+|[[\]{}]/g)) {
    const inner = open.at(-1);
    if (token === "]" || token === "}") open.pop();
    else if (name && inner) (inner.key = name.slice(1, -1)), note(index);
    else {
      if (inner?.isList) (inner.key += 1), note(index);
      if (token === "[" || token === "{") open.push({ isList: token === "[", key: -1 });
    }
  }
  return found;
}

// The line of an error's field or, if that is absent, of the nearest object around it.
function lineOf(text, places, { field, message }) {
  const stated = field === "body" && /line (\d+)/.exec(message);
  if (stated) return stated[1] - 1;
  const path = field.split(".");
  while (path.length && !places.has(path.join("."))) path.pop();
  const offset = places.get(path.join(".")) ?? [...places].findLast(([name]) => name.endsWith(`.${field}`))?.[1] ?? 0;
  return text.slice(0, offset).split("\n").length - 1;
}

export function editor(onSubmit) {
  const [marks, list] = [h("div", { class: "marks", "aria-hidden": "true" }), h("div", { id: "errors", role: "alert" })];
  const fit = () => (area.rows = Math.min(area.value.split("\n").length + 1, 5000));
  const area = h("textarea", {
    "aria-label": "The request, as JSON",
    "aria-describedby": "errors",
    spellcheck: "false",
    autocapitalize: "off",
    wrap: "off",
    oninput: () => (fit(), fill(marks)),
    onkeydown: (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && onSubmit(),
  });

  function select(line) {
    const lines = area.value.split("\n");
    const start = lines.slice(0, line).reduce((sum, text) => sum + text.length + 1, 0);
    area.focus({ preventScroll: true });
    area.setSelectionRange(start + (lines[line]?.length ?? 0), start + (lines[line]?.length ?? 0));
    marks.querySelector(`[data-line="${line}"]`)?.scrollIntoView({ block: "nearest" });
  }

  function showErrors(errors) {
    const places = offsets(area.value);
    const located = errors.slice(0, MOST_ERRORS).map((error) => ({ ...error, line: lineOf(area.value, places, error) }));
    fill(marks, [...Map.groupBy(located, ({ line }) => line)].map(([line, here]) => {
      const mark = h("div", { "data-line": line }, h("span", {}, here.map(({ field, message }) => `${field.split(".").at(-1)}: ${message}`).join("; ")));
      mark.style.setProperty("--index", line);
      return mark;
    }));
    fill(list, located.map(({ field, message, line }) =>
      h("p", { class: "notice bad" }, button(field, () => select(line), { class: "link" }), " ", message)),
      errors.length > MOST_ERRORS && h("p", { class: "notice bad" }, `These are the first ${MOST_ERRORS} errors. Correct them to see the rest.`));
    area.setAttribute("aria-invalid", errors.length > 0);
    if (errors.length) select(located[0].line);
  }

  return {
    element: h("div", {}, list, h("div", { class: "editor panel" }, marks, area)),
    showErrors,
    get text() {
      return area.value;
    },
    set text(text) {
      area.value = text;
      fit();
      showErrors([]);
    },
  };
}
