import { writeFile } from "node:fs/promises";
import { dirname, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { ConfigError } from "../base/errors.js";
import { packageFile } from "../base/package.js";
import { createFileError } from "../io/storage/local.js";
import { Exit } from "./exit.js";
import { DEFAULT_FILES, findDefaultConfig } from "./flag-config.js";

/** Runs `sidejoin init`, and returns the exit code. */
export async function init({ config }: { readonly config?: string }): Promise<number> {
  const path = config ?? findDefaultConfig() ?? DEFAULT_FILES[0]!;
  const existsError = new ConfigError(`${path} already exists. Name another file with -c.`);
  if (config !== undefined && !/\.ya?ml$/i.test(path))
    throw new ConfigError(`The starter has comments, and so is YAML. Give ${path} a name that ends in .yaml.`);
  const schema = relative(dirname(resolve(path)), fileURLToPath(packageFile("dist/schema.json")));
  await writeFile(path, formatStarterConfig(schema.replaceAll(sep, "/")), { flag: "wx" }).catch(
    (error: NodeJS.ErrnoException) =>
      Promise.reject(error.code === "EEXIST" ? existsError : createFileError("write", path, error)),
  );
  const flag = config === undefined ? "" : ` -c ${path}`;
  console.error(`Wrote ${path}. Try it:\n\n  echo '{"id":1,"sku":"K-1"}' | npx sidejoin run${flag}\n`);
  return Exit.done;
}

/** Returns the starter config. Each commented-out option must work as it is once its `# ` is removed. */
function formatStarterConfig(schemaPath: string): string {
  return `# yaml-language-server: $schema=${schemaPath}
#
# Try it:    echo '{"id":1,"sku":"K-1"}' | npx sidejoin run
# Check it:  npx sidejoin check
# Serve it:  npx sidejoin serve

tables:
  products:
    # Where the rows are. Put one of the others in place of the first.
    source: { type: inline, rows: [{ sku: K-1, name: Kettle, price: 24.50 }, { sku: T-7, name: Teapot, price: 18.00 }] }
    # source: { type: file, path: products.csv }
    # source: { type: mysql, url: "mysql://reader@localhost/shop", password: "\${DB_PASSWORD}", table: products }
    # source: { type: redis, url: "redis://localhost:6379", keyTemplate: "product:{sku}" }
    key: sku
    # The cells of a CSV are strings, unless they are given types.
    types: { price: number }
    # Database lookups are cached, and stale rows can be served during an outage.
    # cache: { maximumSize: 100000, expireAfterWrite: 10m }
    # staleIfError: 1h

pipelines:
  orders:
    steps:
      # It finds each event's sku in the table, and adds the row as "product", or null.
      # For just some columns, write fields: [name, price] in place of into.
      - { lookup: products, by: sku, into: product }
    # Without these, events come from standard input or -i, and go to standard output or -o.
    # input: { type: kafka, brokers: ["localhost:9092"], topic: orders }
    # output: { type: kafka, brokers: ["localhost:9092"], topic: orders-wide }
    # rejects: { type: file, path: rejected.ndjson }
`;
}
