import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { splitLines } from "../support/files.js";

export const CASES = splitLines(gunzipSync(readFileSync(new URL("cases.ndjson.gz", import.meta.url)))).map((line) =>
  JSON.parse(line),
);
