import { ByteWriter } from "../base/bytes.js";
import { NullFlag, type OutgoingRecords, type RecordField } from "../model/log-records.js";
import { At, MAGIC } from "./batch-format.js";
import type { KafkaDriver } from "./cluster.js";
import type { Compression } from "./options.js";
import { COMPRESSIONS } from "./options.js";

/** The most that a record takes beside its key, value and headers. */
const RECORD_OVERHEAD_BYTES = 36;
/** A shorter piece is copied faster byte by byte than through a view. */
const VIEWED_BYTES = 48;

/** Builds one record batch, in a borrowed buffer. */
export class BatchWriter {
  count = 0;
  readonly #out = new ByteWriter(2 ** 14);
  #firstMs = 0;
  #lastMs = -1;

  constructor() {
    this.#out.length = At.records;
  }

  get sizeBytes(): number {
    return this.#out.length;
  }

  add({ keys, values, headers, nulls, timestamps }: OutgoingRecords, i: number): void {
    const out = this.#out;
    const timeMs = timestamps[i]!;
    if (this.count === 0) this.#firstMs = timeMs;
    this.#lastMs = Math.max(this.#lastMs, timeMs);
    const deltaMs = timeMs - this.#firstMs;
    const keyLength = nulls[i]! & NullFlag.key ? -1 : lengthOf(keys, i);
    const valueLength = nulls[i]! & NullFlag.value ? -1 : lengthOf(values, i);
    const contentBytes = Math.max(0, keyLength) + Math.max(0, valueLength) + Math.max(1, lengthOf(headers, i));
    out.reserve(contentBytes + RECORD_OVERHEAD_BYTES);
    this.#varint(1 + sizeOf(deltaMs) + sizeOf(this.count) + sizeOf(keyLength) + sizeOf(valueLength) + contentBytes);
    this.#varint(0);
    this.#varint(deltaMs);
    this.#varint(this.count++);
    this.#varint(keyLength);
    if (keyLength > 0) this.#copy(keys, i);
    this.#varint(valueLength);
    if (valueLength > 0) this.#copy(values, i);
    if (lengthOf(headers, i) > 0) this.#copy(headers, i);
    else this.#varint(0);
  }

  finish(compression: Compression, driver: KafkaDriver): Buffer {
    const out = this.#out;
    if (compression !== "none") {
      const packed = driver.compressionsAlgorithms[compression].compressSync(out.written().subarray(At.records));
      out.length = At.records;
      out.copy(packed);
    }
    // All ones say that there is no leader's epoch, producer or sequence.
    const bytes = out.written().fill(0, 0, At.length).fill(0xff, At.length, At.records);
    bytes.writeInt32BE(bytes.length - At.leaderEpoch, At.length);
    bytes[At.magic] = MAGIC;
    bytes.writeInt16BE(COMPRESSIONS.indexOf(compression), At.attributes);
    bytes.writeInt32BE(this.count - 1, At.lastDelta);
    bytes.writeBigInt64BE(BigInt(this.#firstMs), At.firstTimestamp);
    bytes.writeBigInt64BE(BigInt(this.#lastMs), At.lastTimestamp);
    bytes.writeInt32BE(this.count, At.count);
    bytes.writeUInt32BE(driver.crc32c(bytes.subarray(At.attributes)) >>> 0, At.checksum);
    return bytes;
  }

  #copy({ bytes, spans }: RecordField, i: number): void {
    if (spans[i * 2 + 1]! - spans[i * 2]! < VIEWED_BYTES) this.#out.slice(bytes, spans[i * 2]!, spans[i * 2 + 1]!);
    else
      this.#out.copy(new Uint8Array(bytes.buffer, bytes.byteOffset + spans[i * 2]!, spans[i * 2 + 1]! - spans[i * 2]!));
  }

  #varint(number: number): void {
    const out = this.#out;
    let rest = zigzag(number);
    for (; rest >= 128; rest = Math.floor(rest / 128)) out.bytes[out.length++] = (rest % 128) | 0x80;
    out.bytes[out.length++] = rest;
  }
}

/** At most what a record adds to a batch. */
export function estimateRecordBytes({ keys, values, headers }: OutgoingRecords, i: number): number {
  return lengthOf(keys, i) + lengthOf(values, i) + lengthOf(headers, i) + RECORD_OVERHEAD_BYTES;
}

function lengthOf({ spans }: RecordField, i: number): number {
  return spans[i * 2 + 1]! - spans[i * 2]!;
}

function zigzag(number: number): number {
  return number < 0 ? -2 * number - 1 : 2 * number;
}

function sizeOf(number: number): number {
  let sizeBytes = 1;
  for (let rest = zigzag(number); rest >= 128; rest /= 128) sizeBytes++;
  return sizeBytes;
}
