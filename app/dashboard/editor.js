// A JSON editor, on CodeMirror. It completes fields from the schema, and marks each error at its field.

import { call } from "./api.js";
import { completer } from "./completion.js";
import { button, fill, h, notice } from "./dom.js";
import * as cm from "./vendor/codemirror.min.js";

const MOST_ERRORS = 100;
const VALUES = new Set(["Object", "Array", "String", "Number", "True", "False", "Null"]);
const PARSING_MILLISECONDS = 2000;

const wholeTree = (state) => cm.ensureSyntaxTree(state, state.doc.length, PARSING_MILLISECONDS) ?? cm.syntaxTree(state);

// An object's or a list's members, each as {key, place, value}. `place` is the node to point at.
function members(state, node) {
  if (node?.name === "Object")
    return node.getChildren("Property").map(({ firstChild: place, lastChild: value }) => ({ key: state.sliceDoc(place.from + 1, place.to - 1), place, value }));
  const items = [];
  if (node?.name === "Array")
    for (let child = node.firstChild; child; child = child.nextSibling)
      if (VALUES.has(child.name)) items.push({ key: String(items.length), place: child, value: child });
  return items;
}

// The text of an error's field or, if that is absent, of the nearest one around it. A key may hold dots.
function rangeOf(state, { field, message }) {
  const [, line, column = 1] = (field === "body" && /line (\d+)(?:,? column (\d+))?/.exec(message)) || [];
  if (line) {
    const { from, to } = state.doc.line(Math.min(Number(line), state.doc.lines));
    return { from: Math.max(Math.min(from + Number(column) - 1, to - 1), from), to };
  }
  let found = { place: { from: 0, to: 1 }, value: wholeTree(state).topNode.firstChild };
  for (let rest = `${field}.`, inner; (inner = members(state, found.value).find(({ key }) => rest.startsWith(`${key}.`))); )
    [found, rest] = [inner, rest.slice(inner.key.length + 1)];
  const { from, to } = found.place;
  return { from, to: Math.min(to, state.doc.lineAt(from).to) };
}

// The first place at which the text is not JSON.
function syntaxErrors(state) {
  const cursor = cm.syntaxTree(state).cursor();
  const isWhole = cm.syntaxTree(state).length === state.doc.length;
  while (isWhole && cursor.next())
    if (cursor.type.isError) return [{ from: cursor.from, to: cursor.to, severity: "error", message: "This is not JSON." }];
  return [];
}

const colours = cm.HighlightStyle.define([
  { tag: cm.tags.propertyName, color: "var(--accent)" },
  { tag: cm.tags.string, color: "var(--good)" },
  { tag: [cm.tags.number, cm.tags.bool, cm.tags.null], color: "var(--series-1)" },
]);
const theme = cm.EditorView.theme({
  "&": { maxHeight: "75vh", fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { minHeight: "300px", fontFamily: "var(--mono)", lineHeight: "21px" },
  ".cm-content": { caretColor: "var(--text)" },
  ".cm-gutters": { border: "none", borderRadius: "8px", backgroundColor: "var(--panel)", color: "var(--muted)" },
  ".cm-tooltip, .cm-panels": { border: "1px solid var(--line)", backgroundColor: "var(--panel)", color: "var(--text)" },
  ".cm-tooltip-lint": { maxWidth: "min(40em, 80vw)" },
  ".cm-lintRange-error": { backgroundColor: "color-mix(in srgb, var(--bad) 18%, transparent)" },
});

let description; // the OpenAPI document, fetched when it is first needed

export function editor(kind, onSubmit, signal) {
  const [list, host] = [h("div", { id: "errors", role: "alert" }), h("div", { class: "editor panel" })];
  description ??= call("openapi.json").catch(() => (description = null));
  const mark = (diagnostics) => view.dispatch(cm.setDiagnostics(view.state, diagnostics));
  const keys = [{ key: "Mod-Enter", run: () => (onSubmit(), true) }, ...cm.closeBracketsKeymap, ...cm.defaultKeymap, ...cm.historyKeymap, ...cm.searchKeymap];
  // In a shadow root CodeMirror adopts its style sheet, so the page's policy need allow no inline style.
  const view = new cm.EditorView({
    parent: host.attachShadow({ mode: "open" }),
    root: host.shadowRoot,
    extensions: [
      [cm.json(), cm.syntaxHighlighting(colours), theme, cm.lineNumbers(), cm.lintGutter(), cm.history(), cm.search()],
      [cm.bracketMatching(), cm.closeBrackets(), cm.indentOnInput(), cm.keymap.of(keys)],
      cm.autocompletion({ override: [completer(description, kind)], icons: false }),
      cm.EditorView.contentAttributes.of({ "aria-label": "The request, as JSON" }),
      cm.EditorView.updateListener.of(({ docChanged }) => docChanged && mark(syntaxErrors(view.state))),
    ],
  });
  signal.addEventListener("abort", () => view.destroy());

  function goTo(error) {
    view.dispatch({ selection: { anchor: rangeOf(view.state, error).from }, scrollIntoView: true });
    view.focus();
  }

  function showErrors(errors) {
    const shown = errors.slice(0, MOST_ERRORS);
    mark(shown.map((error) => ({ ...rangeOf(view.state, error), severity: "error", message: error.message })));
    fill(list,
      shown.map((error) => notice("bad", button(error.field, () => goTo(error), { class: "link" }), " ", error.message)),
      errors.length > MOST_ERRORS && notice("bad", `These are the first ${MOST_ERRORS} errors. Correct them to see the rest.`));
    if (errors.length) goTo(errors[0]);
  }

  return {
    element: h("div", {}, list, host),
    showErrors,
    get text() {
      return view.state.doc.toString();
    },
    set text(text) {
      fill(list);
      view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: text } });
    },
  };
}
