import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { linesOf } from "../support/files.js";

export const CASES = linesOf(gunzipSync(readFileSync(new URL("cases.ndjson.gz", import.meta.url)))).map((line) =>
  JSON.parse(line),
);
