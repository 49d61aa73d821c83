// Builds the page. Text is only ever added as text nodes, so a user's text cannot become markup.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

export const badge = (status) => h("span", { class: `badge ${status}` }, status);

export function choice(label, options, chosen, onchange) {
  const items = options.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  const select = h("select", { "aria-label": label, onchange: () => onchange(select.value) }, items);
  return h("label", {}, label, select);
}

export const notice = (style, ...text) => h("p", { class: `notice ${style}` }, text);

const MOST_FAULTS = 50;

// A refusal, with a line for each field that it names.
export function refusal({ message, errors = [] }, ...start) {
  if (!errors.length) return notice("bad", start, message);
  return [
    errors.slice(0, MOST_FAULTS).map((error) => notice("bad", h("strong", {}, error.field), " ", error.message)),
    errors.length > MOST_FAULTS && notice("bad", `These are the first ${MOST_FAULTS} of ${errors.length} errors.`),
  ];
}

// A row of buttons, of which one is pressed. Each option is [value, text].
export function tabs(label, options, chosen, onchoose) {
  const press = (value) => buttons.forEach((each, i) => (each.ariaPressed = options[i][0] === value));
  const buttons = options.map(([value, text]) => button(text, () => (press(value), onchoose(value))));
  press(chosen);
  return h("div", { class: "tabs", role: "group", "aria-label": label }, buttons);
}

export const empty = (title, ...text) => h("div", { class: "empty" }, h("h2", {}, title), h("p", {}, text));

let toastTimer;
export function toast(text) {
  const element = fill(document.getElementById("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(element), 4000);
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
