// Converts between a cell's bytes and a row's value: UTF-8, or a number as Java's `Bytes.toBytes` writes it.
import { isUtf8 } from "node:buffer";
import { RecordError, type RejectCode } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { type ColumnType, formatBinary } from "../../formats/rows/types.js";

interface BinaryForm {
  readonly sizeBytes: number;
  read(bytes: Buffer): number | bigint;
  /** @throws RangeError if the number does not fit. */
  write(bytes: Buffer, text: string): unknown;
}

const BINARY_FORMS: Partial<Record<ColumnType, BinaryForm>> = {
  int32: {
    sizeBytes: 4,
    read: (bytes) => bytes.readInt32BE(),
    write: (bytes, text) => bytes.writeInt32BE(Number(text)),
  },
  int64: {
    sizeBytes: 8,
    read: (bytes) => bytes.readBigInt64BE(),
    write: (bytes, text) => bytes.writeBigInt64BE(BigInt(text)),
  },
  double: {
    sizeBytes: 8,
    read: (bytes) => bytes.readDoubleBE(),
    write: (bytes, text) => bytes.writeDoubleBE(Number(text)),
  },
};

export function decodeCell(column: string, bytes: Buffer, type: ColumnType | undefined): string | RecordError {
  const form = type && BINARY_FORMS[type];
  if (type === "uuid") return JSON.stringify(formatBinary(bytes, type));
  if (form === undefined) {
    if (isUtf8(bytes)) return JSON.stringify(bytes.toString());
    return createColumnFault("lookup-failed", column, "is not UTF-8. Type it as int32, int64 or double");
  }
  // The number is quoted, so that the column's type rejects NaN. Flink writes null as an empty cell.
  if (bytes.length === form.sizeBytes) return `"${form.read(bytes)}"`;
  if (bytes.length === 0) return "null";
  return createColumnFault("lookup-failed", column, `has ${bytes.length} bytes, and ${type} has ${form.sizeBytes}`);
}

export function encodeCell(column: string, text: string, type: ColumnType | undefined): Buffer | RecordError {
  const form = type && BINARY_FORMS[type];
  if (form === undefined) return Buffer.from(text);
  const bytes = Buffer.alloc(form.sizeBytes);
  try {
    form.write(bytes, text);
    return bytes;
  } catch {
    return createColumnFault("output-failed", column, `holds ${quote(text)}, which does not fit ${type}`);
  }
}

function createColumnFault(code: RejectCode, column: string, problem: string): RecordError {
  return new RecordError(code, `The column ${quote(column)} ${problem}.`);
}
