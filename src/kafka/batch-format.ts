// Kafka's record batch, version 2: where things lie in its header, and how its records are packed.

import zlib from "node:zlib";
import type { KafkaDriver } from "./cluster.js";
import type { Compression } from "./options.js";

export const At = {
  firstOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  checksum: 17,
  attributes: 21,
  lastDelta: 23,
  firstTimestamp: 27,
  lastTimestamp: 35,
  producer: 43,
  count: 57,
  records: 61,
} as const;

export const MAGIC = 2;
export const Attribute = { compression: 7, hasAppendTime: 8, isTransactional: 16, isControl: 32 } as const;

const FRAMED_SNAPPY = { magic: Buffer.from("\x82SNAPPY\0", "latin1"), leadBytes: 16 };
const Lz4 = { hasSize: 8, hasBlockChecksums: 16 } as const;
export const MAX_UNPACKED_BYTES = 2 ** 28;
const { zstdDecompressSync } = zlib as { zstdDecompressSync?: typeof zlib.gunzipSync };

/** Undefined unless this Node lacks it. */
export function checkCompression(compression: Compression): string | undefined {
  if (compression !== "zstd" || zstdDecompressSync !== undefined) return undefined;
  return `zstd needs Node 22.15 or later, and this is ${process.version}. Upgrade Node, or use lz4`;
}

/** Undefined if they come to more than `MAX_UNPACKED_BYTES`. */
export function decompressRecords(records: Buffer, compression: Compression, driver: KafkaDriver): Buffer | undefined {
  if (checkCompression(compression) !== undefined) throw new Error(checkCompression(compression));
  if (compression === "none") return records;
  if (compression === "gzip" || compression === "zstd")
    return withinBound(compression === "gzip" ? zlib.gunzipSync : zstdDecompressSync!, records);
  // The client sets no bound, so the sizes are read first.
  const blocks = compression === "snappy" ? blocksOf(records) : [records];
  const sizeOf = compression === "snappy" ? sizeOfSnappy : mostSizeOfLz4;
  if (blocks.reduce((sum, block) => sum + sizeOf(block), 0) > MAX_UNPACKED_BYTES) return undefined;
  const unpacked = blocks.map((block) => driver.compressionsAlgorithms[compression].decompressSync(block));
  return unpacked.length === 1 ? unpacked[0]! : Buffer.concat(unpacked);
}

function withinBound(inflate: typeof zlib.gunzipSync, records: Buffer): Buffer | undefined {
  try {
    return inflate(records, { maxOutputLength: MAX_UNPACKED_BYTES });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return undefined;
    throw error;
  }
}

/** A block starts with it, as a varint. */
function sizeOfSnappy(block: Buffer): number {
  let size = 0;
  for (let at = 0; at === 0 || block[at - 1]! >= 0x80; at++) size += (block[at]! & 0x7f) * 128 ** at;
  return size;
}

/** A frame says how large its blocks may be, and each block how long it is. No byte stands for more than 255. */
function mostSizeOfLz4(frame: Buffer): number {
  const [flags, blockBytes] = [frame[4]!, 2 ** (8 + 2 * ((frame[5]! >> 4) & 7))];
  let size = 0;
  for (let at = 7 + (flags & Lz4.hasSize ? 8 : 0), length = 1; length > 0; ) {
    length = frame.readUInt32LE(at) & 0x7fffffff;
    size += Math.min(blockBytes, length * 255);
    at += 4 + length + (flags & Lz4.hasBlockChecksums ? 4 : 0);
  }
  return size;
}

/** Java's producer frames snappy in blocks with their lengths, which the client does not know of. */
function blocksOf(records: Buffer): Buffer[] {
  if (!records.subarray(0, FRAMED_SNAPPY.magic.length).equals(FRAMED_SNAPPY.magic)) return [records];
  const blocks: Buffer[] = [];
  for (let at = FRAMED_SNAPPY.leadBytes; at < records.length; at += 4 + blocks.at(-1)!.length)
    blocks.push(records.subarray(at + 4, at + 4 + records.readUInt32BE(at)));
  return blocks;
}
