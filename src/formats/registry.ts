import type { FileFormat } from "./contract.js";
import * as kinds from "./kinds.js";
import { createUnsupportedFormatError } from "./signatures.js";

export type FormatName = keyof typeof kinds;
export type WritableFormatName = {
  [Name in FormatName]: (typeof kinds)[Name] extends { createWriter: unknown } ? Name : never;
}[FormatName];

export const FORMATS: Readonly<Record<FormatName, FileFormat>> = kinds;
export const FORMAT_NAMES = Object.keys(kinds) as FormatName[];
export const WRITABLE_FORMAT_NAMES = FORMAT_NAMES.filter((name) => FORMATS[name].createWriter) as WritableFormatName[];

/** Returns the format that a file's extension stands for, with or without `.gz` after it. */
export function findFormatByPath(path: string): FormatName | undefined {
  const [, extension = ""] = /\.([a-z]+?)(?:\.gz)?$/.exec(path.toLowerCase()) ?? [];
  return FORMAT_NAMES.find((name) => FORMATS[name].extensions.includes(extension));
}

/** Returns the format with a name from signatures.ts. @throws ConfigError if there is no reader for it. */
export function requireBinaryFormat(signatureName: string): FileFormat {
  const format = Object.values(FORMATS).find(({ binary, workbook }) => (binary ?? workbook)?.name === signatureName);
  if (format === undefined) throw createUnsupportedFormatError(signatureName);
  return format;
}
