// Picks the framer for a text from its first bytes: JSON by lines or by values, or CSV with its header.

import { Byte } from "../base/bytes.js";
import { CsvFramer } from "./csv/framer.js";
import type { CsvHeader, CsvOptions } from "./csv/header.js";
import { findHeader, USUAL_DELIMITERS } from "./csv/header.js";
import { DeferredFramer } from "./deferred-framer.js";
import type { Framer } from "./frames.js";
import { detectJsonLayout, skipSpace } from "./json/layout.js";
import { LineFramer } from "./json/line-framer.js";
import { ValueFramer } from "./json/value-framer.js";

/** However small `maxEventBytes` is, this much of a text may be read to tell its form. */
const LEAST_HEAD_BYTES = 65_536;

export function createJsonFramer(format: "json" | "ndjson", maxBytes: number): Framer {
  if (format === "ndjson") return new LineFramer(maxBytes);
  return deferred(maxBytes, (head, isAll) => {
    const layout = detectJsonLayout(head) ?? (isAll ? "lines" : undefined);
    return layout && (layout === "lines" ? new LineFramer(maxBytes) : new ValueFramer(maxBytes));
  });
}

export interface CsvReadOptions extends CsvOptions {
  onHeader(header: CsvHeader): void;
}

/** Reads CSV or, unless the text `isCsv` for certain, JSON. */
export function createDetectingFramer(maxBytes: number, csv: CsvReadOptions, isCsv = false): Framer {
  return deferred(maxBytes, (head, isAll) => {
    const header = isCsv ? findHeader(head, isAll, csv) : headerOrJson(head, isAll, csv);
    if (header === undefined) return undefined;
    if (header === "json") return createJsonFramer("json", maxBytes);
    csv.onHeader(header);
    return new CsvFramer(header, csv, maxBytes);
  });
}

/** JSON may start with stray lines, such as a log's, so a text is CSV only if its header comes before any object. */
function headerOrJson(head: Buffer, isAll: boolean, csv: CsvOptions): CsvHeader | "json" | undefined {
  const start = skipSpace(head, 0);
  if (start === head.length) return isAll ? "json" : undefined;
  if (head[start] === Byte.openObject || head[start] === Byte.openArray) return "json";
  const text = head.toString("latin1", 0, LEAST_HEAD_BYTES);
  const hasDelimiter = (part: string): boolean =>
    (csv.delimiters ?? USUAL_DELIMITERS).some((one) => part.includes(one));
  if (csv.keyColumns.length === 0) {
    // Any row would pass for the header, so the start of the next has a say.
    const [, first = text, next] = /(\S.*)[\r\n]\s*(\S)/.exec(text) ?? [];
    if (next === undefined && !isAll) return undefined;
    return hasDelimiter(first) && next !== "{" ? findHeader(head, isAll, csv) : "json";
  }
  const objectAt = text.search(/(?<=[\r\n])[ \t]*\{/);
  try {
    return objectAt < 0 ? findHeader(head, isAll, csv) : findHeader(head.subarray(0, objectAt), true, csv);
  } catch (error) {
    // An object may yet come.
    if (objectAt < 0 && !isAll && text.length < LEAST_HEAD_BYTES) return undefined;
    if (objectAt < 0 && hasDelimiter(text)) throw error;
    return "json";
  }
}

function deferred(maxBytes: number, choose: (head: Buffer, isAll: boolean) => Framer | undefined): Framer {
  return new DeferredFramer(choose, Math.max(maxBytes, LEAST_HEAD_BYTES));
}
