// Files that are no text, known by their first bytes or by their names.
import { ConfigError } from "../base/errors.js";

interface BinarySignature {
  readonly name: string;
  /** Its first bytes, as Latin-1. */
  readonly starts: readonly string[];
  readonly extensions: readonly string[];
  readonly fix: string;
}

const EXPORT = "Export it as Parquet, CSV or JSON.";
const UNPACK = "Unpack it, or use gzip.";
const SAVE = "Save the sheet as CSV.";

const binary = (name: string, starts: string[], extensions: string, fix: string): BinarySignature => ({
  name,
  starts,
  extensions: extensions.split(" "),
  fix,
});

const BINARIES = [
  binary("Parquet", ["PAR1"], "", EXPORT),
  binary("ORC", ["ORC"], "orc", EXPORT),
  binary("Avro", ["Obj\x01"], "avro", EXPORT),
  binary("Arrow", ["ARROW1"], "arrow feather", EXPORT),
  binary("a Hadoop SequenceFile", ["SEQ\x06"], "", EXPORT),
  binary("SQLite", ["SQLite format 3"], "sqlite", EXPORT),
  binary("an Excel workbook (xlsx)", [], "xlsx xlsm xlsb", SAVE),
  binary("an Excel workbook (xls)", ["\xd0\xcf\x11\xe0"], "", SAVE),
  binary("an OpenDocument spreadsheet (ods)", [], "ods", SAVE),
  binary(
    "an Excel workbook (xlsx) or a zip archive",
    ["PK\x03\x04"],
    "",
    "Save the sheet as CSV, or unpack the archive.",
  ),
  binary("a zip archive", [], "zip", UNPACK),
  binary("packed with zstd", ["\x28\xb5\x2f\xfd"], "zst", UNPACK),
  binary(
    "packed with bzip2",
    [..."123456789"].map((level) => `BZh${level}1AY&SY`),
    "bz2",
    UNPACK,
  ),
  binary("packed with xz", ["\xfd7zXZ"], "xz", UNPACK),
  binary("packed with LZ4", ["\x04\x22\x4d\x18"], "lz4", UNPACK),
  binary("packed with one of Hadoop's codecs", [], "snappy deflate lzo", UNPACK),
];

const HEAD_BYTES = 16;
/** Hive's delimiters, tab and the line ends. */
const TEXT_CONTROLS = [1, 2, 3, 9, 10, 13];

/** The name of the format, if these bytes start a file that is no text. */
export function detectBinaryFormat(head: Buffer): string | undefined {
  const text = head.toString("latin1", 0, HEAD_BYTES);
  // A header may start with ORCID, or with PAR1, so a short word counts only beside a byte that no text has.
  const isText = !head.subarray(0, HEAD_BYTES).some((byte) => byte < 0x20 && !TEXT_CONTROLS.includes(byte));
  const isStart = (start: string): boolean => text.startsWith(start) && !(isText && /^\w{3,4}$/.test(start));
  return BINARIES.find(({ starts }) => starts.some(isStart))?.name;
}

/** Whether it takes more bytes to tell. */
export function mayBeBinary(head: Buffer): boolean {
  const text = head.toString("latin1", 0, HEAD_BYTES);
  const mayStart = (start: string): boolean => start.startsWith(text) || text.startsWith(start);
  return text.length < HEAD_BYTES && BINARIES.some(({ starts }) => starts.some(mayStart));
}

export function findBinaryFormatByPath(path: string): string | undefined {
  const [, extension] = /\.(\w+?)(?:\.gz)?$/.exec(path.toLowerCase()) ?? [];
  return BINARIES.find(({ extensions }) => extensions.includes(extension!))?.name;
}

export function createUnsupportedFormatError(format: string): ConfigError {
  const { fix } = BINARIES.find(({ name }) => name === format)!;
  return new ConfigError(`It is ${format}, which sidejoin does not read. ${fix}`);
}
