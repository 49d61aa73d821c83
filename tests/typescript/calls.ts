// Only type-checked, never run. The compiler objects to an expected error that does not come.

import createClient from "openapi-fetch";
import type { paths } from "./mcrisk.js";

const client = createClient<paths>();
const model = { type: "black_scholes", spot: 100, volatility: 0.25, rate: 0.04 } as const;
const product = { type: "vanilla", option: "call", strike: 105, maturity: 1 } as const;

const { data: job, error } = await client.POST("/v1/price", {
  params: { query: { wait: 30 } },
  body: { model, product },
});
const interval: number[] | undefined = job?.result?.price.ci;
const field: string | undefined = error?.errors?.[0].field;

const { data: later } = await client.GET("/v1/jobs/{id}", { params: { path: { id: "some" } } });
const charge: number | undefined = later?.kind === "cva" ? later.result?.cva.value : undefined;

// @ts-expect-error: its kind has not been looked at
later?.result?.cva;
// @ts-expect-error: a price has no VaR
job?.result?.var;
// @ts-expect-error: an estimate is no number
const price: number | undefined = job?.result?.price;
// @ts-expect-error: the product is missing
await client.POST("/v1/price", { body: { model } });
// @ts-expect-error: the spot is text
await client.POST("/v1/price", { body: { model: { ...model, spot: "100" }, product } });
// @ts-expect-error: Heston has other fields
await client.POST("/v1/price", { body: { model: { ...model, type: "heston" }, product } });
