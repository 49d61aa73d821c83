// Labelled fields for forms. Each is an element whose `read()` gives its value, or undefined if it is empty.

import { h } from "./dom.js";

function field(label, control, read) {
  control.ariaLabel = label;
  const isBox = control.type === "checkbox";
  return Object.assign(h("label", { class: isBox && "inline" }, isBox ? [control, label] : [label, control]), { read });
}

// Clears the rounding of a change of unit, as in 99.9 / 100.
export const tidy = (number) => Number(number.toPrecision(14));

export function text(label, value = "", attributes = {}) {
  const input = h("input", { value, size: 12, spellcheck: "false", ...attributes });
  return field(label, input, () => input.value.trim() || undefined);
}

// `unit` is what 1 in the field stands for in the request.
export function number(label, value, { unit = 1, ...attributes } = {}) {
  const input = h("input", { type: "number", step: "any", value, ...attributes });
  return field(label, input, () => (input.value === "" ? undefined : tidy(input.valueAsNumber * unit)));
}

// Numbers with a comma and a space, or only spaces, between them. So 97,5 is refused, and not read as two.
export function numbers(label, value, { unit = 1, ...attributes } = {}) {
  const one = String.raw`[+\-]?(\d+\.?\d*|\.\d+)`;
  const pattern = String.raw`\s*${one}(,?\s+${one})*\s*`;
  const input = h("input", { value, size: 14, pattern, title: "Numbers such as 97.5, 99", ...attributes });
  return field(label, input, () => (input.value.trim() ? input.value.trim().split(/,?\s+/).map((each) => tidy(each * unit)) : undefined));
}

// Each option is a value, or [value, text].
export function select(label, options, chosen, attributes = {}) {
  const items = options.map((option) => (Array.isArray(option) ? option : [option, option.replaceAll("_", " ")]));
  const control = h("select", attributes, items.map(([value, words]) => h("option", { value, selected: value === chosen }, words)));
  return field(label, control, () => control.value || undefined);
}

export function box(label, checked = false) {
  const input = h("input", { type: "checkbox", checked });
  return field(label, input, () => input.checked);
}

// A row of fields by name. Its `read()` gives an object of those that are shown.
export function group(fields, ...more) {
  const read = () => Object.fromEntries(Object.entries(fields).filter(([, each]) => !each.hidden).map(([name, each]) => [name, each.read()]));
  return Object.assign(h("div", { class: "fields" }, Object.values(fields), more), { read });
}
