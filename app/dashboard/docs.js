// Swagger UI's own resolver rebuilds the whole document for each part that is opened, which takes
// seconds. Ours has only references to its own schemas, so they are followed here instead.
function resolved(value, schemas, around = []) {
  if (!value || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map((item) => resolved(item, schemas, around));
  const { $ref: reference, ...rest } = value;
  if (around.includes(reference)) return value; // a schema that holds itself
  if (typeof reference === "string")
    return resolved({ ...schemas[reference.split("/").at(-1)], ...rest, $$ref: reference }, schemas, [...around, reference]);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, resolved(item, schemas, around)]));
}

async function resolveSubtree(api, path) {
  return { errors: [], spec: resolved(path.reduce((part, name) => part?.[name], api), api.components?.schemas) };
}

SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#docs",
  deepLinking: true,
  defaultModelsExpandDepth: 0, // drawing a hundred schemas takes seconds
  validatorUrl: null, // the default is a web service, which the page must not call
  plugins: [() => ({ fn: { resolveSubtree } })],
});
