// Picks the framer for a text from its first bytes: JSON by lines or by values, or CSV with its header.

import { Byte } from "../base/bytes.js";
import { CsvFramer } from "./csv/framer.js";
import { COMMON_DELIMITERS, type CsvHeader, type CsvOptions, findHeader } from "./csv/header.js";
import { DeferredFramer, MIN_HEAD_BYTES } from "./deferred-framer.js";
import type { Framer } from "./frames.js";
import { detectJsonLayout, skipSpace } from "./json/layout.js";
import { LineFramer } from "./json/line-framer.js";
import { ValueFramer } from "./json/value-framer.js";

export function createJsonFramer(format: "json" | "ndjson", maxBytes: number): Framer {
  if (format === "ndjson") return new LineFramer(maxBytes);
  return new DeferredFramer(maxBytes, (head, isFinal) => {
    const layout = detectJsonLayout(head) ?? (isFinal ? "lines" : undefined);
    return layout && (layout === "lines" ? new LineFramer(maxBytes) : new ValueFramer(maxBytes));
  });
}

export interface CsvReadOptions extends CsvOptions {
  onHeader(header: CsvHeader): void;
}

/** Creates a framer that detects whether the text is CSV or JSON. With `isCsv`, only CSV is considered. */
export function createDetectingFramer(maxBytes: number, csv: CsvReadOptions, isCsv = false): Framer {
  return new DeferredFramer(maxBytes, (head, isFinal) => {
    const header = isCsv ? findHeader(head, isFinal, csv) : findHeaderOrJson(head, isFinal, csv);
    if (header === undefined) return undefined;
    if (header === "json") return createJsonFramer("json", maxBytes);
    csv.onHeader(header);
    return new CsvFramer(header, csv, maxBytes);
  });
}

/** Tells CSV from JSON. JSON may start with stray log lines, so a CSV header must come before any object. */
function findHeaderOrJson(head: Buffer, isFinal: boolean, csv: CsvOptions): CsvHeader | "json" | undefined {
  const start = skipSpace(head, 0);
  if (start === head.length) return isFinal ? "json" : undefined;
  if (head[start] === Byte.openObject || head[start] === Byte.openArray) return "json";
  const text = head.toString("latin1", 0, MIN_HEAD_BYTES);
  const delimiters = csv.delimiters ?? COMMON_DELIMITERS;
  const hasDelimiter = (part: string): boolean => delimiters.some((delimiter) => part.includes(delimiter));
  if (csv.keyColumns.length === 0) {
    // With no key columns any row would pass for the header, so also check how the next row starts.
    const [, first = text, next] = /(\S.*)[\r\n]\s*(\S)/.exec(text) ?? [];
    if (next === undefined && !isFinal) return undefined;
    return hasDelimiter(first) && next !== "{" ? findHeader(head, isFinal, csv) : "json";
  }
  const objectAt = text.search(/(?<=[\r\n])[ \t]*\{/);
  try {
    return objectAt < 0 ? findHeader(head, isFinal, csv) : findHeader(head.subarray(0, objectAt), true, csv);
  } catch (error) {
    // A JSON object may still follow.
    if (objectAt < 0 && !isFinal && text.length < MIN_HEAD_BYTES) return undefined;
    if (objectAt < 0 && hasDelimiter(text)) throw error;
    return "json";
  }
}
