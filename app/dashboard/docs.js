SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#docs",
  deepLinking: true,
  defaultModelsExpandDepth: 0, // drawing a hundred schemas takes seconds
  validatorUrl: null, // the default is a web service, which the page must not call
});
