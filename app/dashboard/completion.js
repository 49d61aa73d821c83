// Completes a request's fields and keywords from the service's OpenAPI document.

import { startCompletion } from "./vendor/codemirror.min.js";

// The plain schemas that one stands for, through references and unions.
function variants(schema, named) {
  if (!schema || schema === true) return [];
  if (schema.$ref) return variants(named[schema.$ref.split("/").at(-1)], named);
  return (schema.oneOf ?? schema.anyOf)?.flatMap((each) => variants(each, named)) ?? [schema];
}

const inside = (schemas, key, named) =>
  schemas.flatMap((each) => variants(each.properties?.[key] ?? each.items ?? Object.values(each.patternProperties ?? {})[0] ?? each.additionalProperties, named));

// The objects and lists that are open at a position, outermost first, each with the key being written in it.
// The text is scanned, since the parser's tree is unreliable at the very place where it is unfinished.
function openAt(text) {
  const open = [];
  for (const { 0: token, 1: name, index } of text.matchAll(/"((?:[^"\\\n]|\\.)*)"\s*:|"(?:[^"\\\n]|\\.)*"|[[\]{},]/g)) {
    const inner = open.at(-1);
    if (token === "[" || token === "{") open.push({ isList: token === "[", start: index });
    else if (token === "]" || token === "}") open.pop();
    else if (inner && (token === "," || name !== undefined)) inner.key = name;
  }
  return open;
}

// The fields of the object that starts at an offset, with the values of those that are text.
function fieldsAt(text, start) {
  const fields = new Map();
  const tokens = /"((?:[^"\\\n]|\\.)*)"\s*:\s*(?:"([^"\n]*)")?|"(?:[^"\\\n]|\\.)*"|[[\]{}]/g;
  tokens.lastIndex = start + 1;
  for (let depth = 0, match; depth >= 0 && (match = tokens.exec(text)); ) {
    if (match[1] === undefined) depth += "[{".includes(match[0]) - "]}".includes(match[0]);
    else if (depth === 0) fields.set(match[1], match[2]);
  }
  return fields;
}

// `description` is a promise of the OpenAPI document.
export function completer(description, kind) {
  return async ({ state, pos, explicit }) => {
    const typed = /"?[\w/.-]*$/.exec(state.sliceDoc(Math.max(pos - 200, 0), pos))[0];
    const from = pos - typed.length;
    const to = pos + (typed.startsWith('"') ? (/^[\w/.-]*"/.exec(state.sliceDoc(pos, pos + 200))?.[0].length ?? 0) : 0);
    const text = state.sliceDoc(0, from) + state.sliceDoc(to);
    if (!(typed || explicit) || !/[{[,:]\s*$/.test(text.slice(Math.max(from - 200, 0), from))) return null;
    const api = await description;
    if (!api) return null;
    const named = api.components.schemas;
    let schemas = variants(api.paths[`/v1/${kind}`].post.requestBody.content["application/json"].schema, named);
    let fields;
    for (const { isList, start, key } of openAt(text.slice(0, from))) {
      fields = isList ? null : fieldsAt(text, start);
      const typedAs = schemas.filter(({ properties }) => fields?.get("type") && properties?.type?.const === fields.get("type"));
      if (typedAs.length) schemas = typedAs;
      if (isList || key !== undefined) [schemas, fields] = [inside(schemas, key, named), null];
    }
    const options = fields ? fieldOptions(schemas, fields, /^\s*:/.test(text.slice(from, from + 200))) : valueOptions(schemas);
    const insert = ({ text: whole, isField, ...option }) => ({
      ...option,
      apply(view, _option, _from, end) {
        view.dispatch({ changes: { from, to: end + to - pos, insert: whole }, selection: { anchor: from + whole.length } });
        if (isField) startCompletion(view);
      },
    });
    return { from: from + typed.startsWith('"'), options: [...new Map(options.map((option) => [option.label, option])).values()].map(insert) };
  };
}

// Of several types of object, only `type` is offered until it is chosen.
function fieldOptions(schemas, present, hasColon) {
  const objects = schemas.filter(({ properties }) => properties);
  const needsType = objects.length > 1 && objects.every(({ properties }) => properties.type?.const) && !present.has("type");
  return objects.flatMap(({ properties, required = [] }) =>
    Object.entries(properties).filter(([name]) => (needsType ? name === "type" : !present.has(name))).map(([name, field]) => {
      const isRequired = required.includes(name);
      const usual = field.default != null && typeof field.default !== "object" ? `default ${field.default}` : "";
      return { label: name, text: `"${name}"${hasColon ? "" : ": "}`, isField: !hasColon, detail: isRequired ? "required" : usual, info: field.description, boost: +isRequired };
    }));
}

function valueOptions(schemas) {
  const keywords = schemas.flatMap((each) => each.enum ?? (each.const === undefined ? (each.type === "boolean" ? [true, false] : []) : [each.const]));
  return keywords.map((keyword) => ({ label: String(keyword), text: JSON.stringify(keyword) }));
}
