// The preload job in DuckDB, which uses every core. Usage: duckdb.js VIEWS PRODUCTS OUT [asof]
import { DuckDBInstance } from "@duckdb/node-api";

const [views, products, out] = process.argv.slice(2, 5).map((path) => `'${path.replaceAll("'", "''")}'`);
const [join, time] = process.argv[5] === "asof" ? ["asof left join", "and v.ts >= p.since"] : ["left join", ""];
const connection = await (await DuckDBInstance.create()).connect();
await connection.run(`
  copy (
    select v.*, case when p.id is not null then p end as product
    from read_ndjson(${views}) v ${join} read_ndjson(${products}) p on v.product_id = p.id ${time}
  ) to ${out} (format json)`);
