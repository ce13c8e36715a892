// A hand-written server: Fastify, with the products in a Map. Usage: fastify.js PRODUCTS
import { readFileSync } from "node:fs";
import { fastify } from "fastify";

const rows = readFileSync(process.argv[2], "utf8").trimEnd().split("\n").map(JSON.parse);
const products = new Map(rows.map((row) => [row.id, row]));
const widen = (event) => Object.assign(event, { product: products.get(event.product_id) ?? null });

const app = fastify();
app.post("/v1/pipelines/p/enrich", async ({ body }) => (Array.isArray(body) ? body.map(widen) : widen(body)));
console.error(JSON.stringify({ http: await app.listen({ host: "127.0.0.1", port: 0 }), msg: "Ready." }));
