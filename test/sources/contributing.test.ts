import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { loadConfig } from "../../src/config/load.js";
import { createRuntime } from "../../src/engine/engine.js";
import { compilePlan } from "../../src/engine/plan.js";
import { assembleTable } from "../../src/engine/tables/assembly.js";
import { textAt } from "../../src/tables/cached/matching.js";
import { inline } from "../support/app.js";
import { fileWith, ROOT } from "../support/files.js";
import { serve } from "../support/web.js";

test("the source that CONTRIBUTING.md shows gives a row, a miss and an outage", async () => {
  const [, code] = /^```ts\n(.*?)^```/ms.exec(readFileSync(join(ROOT, "CONTRIBUTING.md"), "utf8"));
  const placeOf = (path) =>
    path === "zod" ? join(ROOT, "node_modules/zod/index.js") : join(ROOT, "src/sources", path.replace(/js$/, "ts"));
  const { rowstore } = await import(
    fileWith(
      "rowstore.ts",
      code.replace(/from "(.*)"/g, (_, path) => `from ${JSON.stringify(placeOf(path))}`),
    )
  );
  const statuses = { "/row?key=1": 200, "/row?key=2": 404 };
  const { url } = await serve((request, response) =>
    response.writeHead(statuses[request.url] ?? 503).end('{"id":1,"n":1.10}'),
  );
  const plan = compilePlan(await loadConfig({ tables: { t: inline([]) } }));
  const { context } = assembleTable(
    plan.tables.get("t"),
    "preload",
    createRuntime(plan, { clock: systemClock, warn() {} }),
  );
  const source = rowstore.create.lookup(rowstore.options.parse({ type: "rowstore", url }), context);
  onTestFinished(source.close);
  const get = (key) => source.get([key], new AbortController().signal);

  expect(textAt((await get(1)).rows, 0)).toBe('{"id":1,"n":1.10}');
  expect((await get(2)).rows.keys.count).toBe(0);
  await expect(get(3)).rejects.toThrow("HTTP 503");
});
