// Between a cell's bytes and a row's value: UTF-8, or a number as Java's `Bytes.toBytes` writes it.
import { isUtf8 } from "node:buffer";
import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { type ColumnType, formatBinary } from "../../formats/rows/types.js";

interface BinaryForm {
  readonly sizeBytes: number;
  read(bytes: Buffer): number | bigint;
  /** @throws RangeError if the number does not fit. */
  write(bytes: Buffer, text: string): unknown;
}

const FORMS: Partial<Record<ColumnType, BinaryForm>> = {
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
  const form = type && FORMS[type];
  if (type === "uuid") return JSON.stringify(formatBinary(bytes, type));
  if (form === undefined) {
    if (isUtf8(bytes)) return JSON.stringify(bytes.toString());
    return new RecordError(
      "lookup-failed",
      `The column ${quote(column)} is not UTF-8. Type it as int32, int64 or double.`,
    );
  }
  // As text, NaN is refused by the column's type. Flink writes null as no bytes.
  if (bytes.length === form.sizeBytes) return `"${form.read(bytes)}"`;
  if (bytes.length === 0) return "null";
  return new RecordError(
    "lookup-failed",
    `The column ${quote(column)} has ${bytes.length} bytes, and ${type} has ${form.sizeBytes}.`,
  );
}

export function encodeCell(column: string, text: string, type: ColumnType | undefined): Buffer | RecordError {
  const form = type && FORMS[type];
  if (form === undefined) return Buffer.from(text);
  const bytes = Buffer.alloc(form.sizeBytes);
  try {
    form.write(bytes, text);
    return bytes;
  } catch {
    return new RecordError(
      "output-failed",
      `The column ${quote(column)} holds ${quote(text)}, which does not fit ${type}.`,
    );
  }
}
