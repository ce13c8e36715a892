// The options for reading files, shared by tables and inputs.

import * as z from "zod";
import { type ConfigIssue, name, oneOrMore, parsedOption } from "../../base/options.js";
import { type Encoding, isEncoding } from "../../formats/encodings.js";
import { FORMAT_NAMES, findFormatByPath } from "../../formats/registry.js";
import { listUnusedOptions, locationOptions } from "../storage/location.js";

/** The strings that YAML parses "\001" and "\N" into, in double quotes. */
const [YAML_001, YAML_N] = ["\x0001", "\x85"];

/** Other spellings of the delimiters that are hard to type in a shell or in YAML. */
const DELIMITER_NAMES: Readonly<Record<string, string>> = {
  tab: "\t",
  "\\t": "\t",
  ...Object.fromEntries(["^A", "\\001", "\\x01", "\\u0001", YAML_001].map((spelling) => [spelling, "\x01"])),
};

function parseDelimiter(given: string): string | undefined {
  if (Object.hasOwn(DELIMITER_NAMES, given)) return DELIMITER_NAMES[given];
  return /^[^"\r\n \x80-\uffff]$/.test(given) ? given : undefined;
}

const DELIMITER_FORM = 'one character, such as ";", or tab, or Hive\'s \\001';
export const delimiterOption = parsedOption(z.string(), DELIMITER_FORM, parseDelimiter);

const encodingName = parsedOption(z.string(), "an encoding such as utf-8, windows-1252, gbk or utf-16le", (given) =>
  isEncoding(given) ? given : undefined,
);

const nullText = z.string({ error: "text in quotes" }).transform((text) => (text === YAML_N ? "\\N" : text));

export const fileOptions = {
  type: z.literal("file"),
  ...locationOptions,
  partition: z
    .enum(["latest"])
    .optional()
    .describe("Read only the last finished partition of the folder, or the last match of the glob."),
  format: z
    .enum(FORMAT_NAMES)
    .optional()
    .describe("By default from each file's name, else from its content. Any may be gzipped."),
  sheet: z.coerce
    .string<string | number>()
    .min(1)
    .optional()
    .describe("The name of an Excel workbook's sheet. Default the first."),
  encoding: z
    .union([encodingName, z.tuple([z.literal("utf-8"), encodingName])], { error: "an encoding" })
    .transform((encoding): Encoding => encoding)
    .optional()
    .describe("Default `utf-8`. A byte order mark overrides it. `[utf-8, gbk]` is GBK for a file that is not UTF-8."),
  delimiter: oneOrMore(delimiterOption, "a character")
    .optional()
    .describe("A CSV's delimiter, or a list to try in turn. By default it is detected from the header."),
  header: z
    .array(name, { error: "a list of the columns, for a file that has no header" })
    .min(1, "must not be empty.")
    .optional()
    .describe("The columns of a CSV that has no header."),
  nullValue: oneOrMore(nullText, "text in quotes")
    .optional()
    .describe("Unquoted text that means null like an empty cell, or a list. With delimiter `\\001`, default `\\N`."),
  quote: z
    .boolean()
    .optional()
    .describe("Whether cells may be quoted. Default `true`, except with the delimiter `\\001`."),
  escape: z.enum(["backslash"]).optional().describe('For quoted cells that write a quote as `\\"`, as Spark does.'),
};

export const fileSchema = z.strictObject(fileOptions).meta({ title: "An `input`: file" });
export type FileOptions = z.output<typeof fileSchema>;

/** Finds options that are valid one by one, but do not fit the path or the format. */
export function* checkFile(file: FileOptions): Generator<ConfigIssue> {
  for (const option of listUnusedOptions(file)) yield [option, "does nothing for this kind of path. Remove it."];
  if (file.tls && /^http:/i.test(file.path)) yield ["tls", "needs a path that starts with https."];
  if (file.partition && /^https?:/i.test(file.path))
    yield ["partition", "needs folders, which a web server does not list."];
  const format = file.format ?? findFormatByPath(file.path) ?? "xlsx";
  if (file.sheet !== undefined && format !== "xlsx") yield ["sheet", "is only for an Excel workbook. Remove it."];
  for (const option of ["delimiter", "header", "nullValue", "quote", "escape"] as const) {
    const fitsSheet = file.format === "xlsx" && (option === "header" || option === "nullValue");
    const isUnused = file[option] !== undefined && (file.format ?? "csv") !== "csv" && !fitsSheet;
    if (isUnused) yield [option, `is only for a CSV, and format is ${file.format}. Remove it.`];
  }
}
