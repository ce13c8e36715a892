// The thread of reader.ts. It writes a sheet as Excel's own CSV export would with the General format and ISO dates.

import { parentPort, workerData } from "node:worker_threads";
import { unzipSync, zipSync } from "fflate";
import { readSheet } from "read-excel-file/universal";
import { formatDecimal, parseDecimal } from "../../base/decimal.js";
import { getMessage } from "../../base/errors.js";
import { asSentence } from "../../base/wording.js";
import type { SheetReply, SheetRequest } from "./protocol.js";
import { XML_NAME } from "./protocol.js";

/** Excel stores a double with 17 digits, and shows and exports 15. So 0.1 + 0.2 is 0.3. */
const EXCEL_DIGITS = { shown: 15, stored: 17 };
const MAX_EXPONENT = 40;
/** A time of day is stored as a time on this day. */
const DAY_ZERO = "1899-12-30T";

function formatNumber(stored: string): string {
  const digits = parseDecimal(stored)?.digits.length ?? 0;
  const isDouble = /[.eE]/.test(stored) && digits > EXCEL_DIGITS.shown && digits <= EXCEL_DIGITS.stored;
  const decimal = parseDecimal(isDouble ? Number(stored).toPrecision(EXCEL_DIGITS.shown) : stored);
  return (decimal && formatDecimal(decimal, MAX_EXPONENT)) ?? stored;
}

function formatDate(date: Date): string {
  // The library rounds a serial number down, so a whole second may be a millisecond short.
  const timeMs = date.getTime() + Number(date.getUTCMilliseconds() === 999);
  const text = new Date(timeMs).toISOString().replace(/(\.000)?Z$/, "");
  return text.startsWith(DAY_ZERO)
    ? text.slice(DAY_ZERO.length)
    : text.replace("T00:00:00", (zero) => (text.endsWith(zero) ? "" : zero));
}

function formatCell(value: unknown): string {
  if (value === null || value === undefined) return "";
  if (value instanceof Date) return formatDate(value);
  const text = typeof value === "boolean" ? String(value).toUpperCase() : String(value);
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Marks error cells, such as #N/A, as text, which an export has. The library would read them as empty. */
function keepErrorCells(workbook: Uint8Array): ArrayBuffer {
  const files = unzipSync(workbook, { filter: ({ name }) => XML_NAME.test(name) });
  for (const [name, xml] of Object.entries(files)) {
    const text = name.startsWith("xl/worksheets/") ? Buffer.from(xml).toString("latin1") : "";
    if (text.includes(' t="e"'))
      files[name] = Buffer.from(text.replace(/(<(?:\w+:)?c [^<>]*?\bt=)"e"/g, '$1"str"'), "latin1");
  }
  return new Uint8Array(zipSync(files, { level: 0 })).buffer;
}

async function convert({ bytes, sheet }: SheetRequest): Promise<SheetReply> {
  try {
    const rows = await readSheet(keepErrorCells(bytes), sheet ?? 1, { parseNumber: formatNumber, trim: false });
    return { csv: new TextEncoder().encode(rows.map((row) => `${row.map(formatCell).join()}\n`).join("")) };
  } catch (error) {
    return { problem: `It cannot be read as a workbook: ${asSentence(getMessage(error))}` };
  }
}

parentPort!.postMessage(await convert(workerData));
