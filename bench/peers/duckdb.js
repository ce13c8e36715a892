// A job in DuckDB, which uses every core. Usage: duckdb.js VIEWS PRODUCTS OUT [asof|snowflake]
import { dirname, join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";

const [views, products, out, job] = process.argv.slice(2);
const quote = (path) => `'${path.replaceAll("'", "''")}'`;
const read = (path) => `read_ndjson(${quote(path)})`;
const beside = (name) => read(join(dirname(products), `${name}.ndjson`));
const [kind, time] = job === "asof" ? ["asof left join", "and v.ts >= p.since"] : ["left join", ""];
const widen = `
  select v.*, case when p.id is not null then p end as product
  from ${read(views)} v ${kind} ${read(products)} p on v.product_id = p.id ${time}`;
const snowflake = `
  select seq, ts, upper(client.os) as os, product_id, p.name as product, m.name as maker, c.name as country,
    round(price_cents * 0.01 * (1 + c.vat::decimal(4, 3)), 2) as gross, dwell_ms > 30000 as is_long
  from ${read(views)} v
    join ${read(products)} p on v.product_id = p.id
    left join ${beside("brands")} b on p.brand = b.id
    left join ${beside("makers")} m on b.maker_id = m.id
    left join ${beside("countries")} c on m.country = c.id
  where page <> '/home'`;
const connection = await (await DuckDBInstance.create()).connect();
await connection.run(`copy (${job === "snowflake" ? snowflake : widen}) to ${quote(out)} (format json)`);
