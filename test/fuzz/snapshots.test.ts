import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { open, SourceError } from "../../src/index.js";
import { makeConfig, tableAt } from "../support/app.js";
import { folderWith, ndjson } from "../support/files.js";
import { forAll } from "../support/property.js";
import { damagedFrom, forgedFrom } from "./sealed.js";

const ROWS = ["10.0.0.0/8", "10.1.0.0/16", "10.1.0.0/16", "2001:db8::/32", "10.0.0.1"].map((id, at) => ({ id, at }));
const EVENTS = ndjson([...ROWS.map(({ id }) => id), "10.1.2.3", "11.0.0.0"].map((k) => ({ k, at: 1 })));
const LAYOUTS = { plain: {}, many: { many: true }, versions: { version: "at" }, networks: { match: "cidr" } };

/** Sets up a table whose source is gone, to see what it makes of a snapshot: results, or else warnings. */
async function keptTable(options) {
  const folder = folderWith({ "rows.ndjson": ndjson(ROWS) });
  const [source, path] = ["rows.ndjson", "snapshots/t.snapshot"].map((name) => join(folder, name));
  const steps = [{ lookup: "t", by: "k", asOf: options.version }];
  const config = makeConfig({ tables: { t: tableAt(source, options) }, steps, state: { path: folder } });
  await (await open(config, { onWarning() {} })).close();
  rmSync(source);
  const answerFrom = async (bytes) => {
    writeFileSync(path, bytes);
    const warnings = [];
    const app = await open(config, { onWarning: (warning) => warnings.push(warning) }).catch((error) => error);
    if (app instanceof SourceError) return { warning: warnings.join() };
    const results = await text(Readable.from([EVENTS]).pipe(app.pipeline().stream({ onReject() {} })));
    await app.close();
    return { results };
  };
  return { file: readFileSync(path), answerFrom };
}

const REFUSED = {
  warning: expect.stringMatching(/: it (is damaged|has format \d+, which .*|was made with other options.*)\.$/),
};

describe.each(Object.entries(LAYOUTS))("a snapshot of %s rows", (_, options) => {
  test("is refused if any of it is changed", async () => {
    const { file, answerFrom } = await keptTable(options);
    expect((await answerFrom(file)).results).toContain('"t":');
    await forAll(50, [damagedFrom(file)], async (bytes) => expect(await answerFrom(bytes)).toEqual(REFUSED));
  });

  test("with a forged checksum is refused or read, and never traps", async () => {
    const { file, answerFrom } = await keptTable(options);
    await forAll(150, [forgedFrom(file)], async (bytes) => {
      const answer = await answerFrom(bytes);
      if (answer.results === undefined) expect(answer).toEqual(REFUSED);
      else expect(answer.results.length).toBeLessThan(EVENTS.length * 2 + bytes.length * 7);
    });
  });
});
