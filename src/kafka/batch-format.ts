// Kafka's record batch format (magic 2): the layout of its header, and the decompression of its records.

import zlib from "node:zlib";
import type { KafkaDriver } from "./cluster.js";
import type { Compression } from "./options.js";

/** The byte position of each field of a batch. The header ends at `records`. */
export const Field = {
  baseOffset: 0,
  batchLength: 8,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  recordsCount: 57,
  records: 61,
} as const;

/** The size of `baseOffset` and `batchLength`, which `batchLength` does not count. */
export const LOG_OVERHEAD = 12;
export const MAGIC = 2;
export const Attribute = { compression: 7, isLogAppendTime: 8, isTransactional: 16, isControl: 32 } as const;

const XERIAL_SNAPPY = { magic: Buffer.from("\x82SNAPPY\0", "latin1"), headerBytes: 16 };
const Lz4Flag = { hasSize: 8, hasBlockChecksums: 16 } as const;
/** The maximum size of one batch after decompression. */
export const MAX_BATCH_BYTES = 2 ** 28;
const { zstdDecompressSync } = zlib as { zstdDecompressSync?: typeof zlib.gunzipSync };

/** Returns a message if this version of Node lacks the codec, and otherwise undefined. */
export function checkCompression(compression: Compression): string | undefined {
  if (compression !== "zstd" || zstdDecompressSync !== undefined) return undefined;
  return `zstd needs Node 22.15 or later, and this is ${process.version}. Upgrade Node, or use lz4`;
}

/** Returns a batch's decompressed records, or undefined if they would exceed `MAX_BATCH_BYTES`. */
export function decompressRecords(records: Buffer, compression: Compression, driver: KafkaDriver): Buffer | undefined {
  const problem = checkCompression(compression);
  if (problem !== undefined) throw new Error(problem);
  if (compression === "none") return records;
  if (compression === "gzip") return decompressWithLimit(zlib.gunzipSync, records);
  if (compression === "zstd") return decompressWithLimit(zstdDecompressSync!, records);
  // The driver's codecs have no size limit, so the sizes are read first.
  const blocks = compression === "snappy" ? splitSnappyBlocks(records) : [records];
  const sizeOf = compression === "snappy" ? readSnappySize : computeMaxLz4Size;
  if (blocks.reduce((sum, block) => sum + sizeOf(block), 0) > MAX_BATCH_BYTES) return undefined;
  const decompressed = blocks.map((block) => driver.compressionsAlgorithms[compression].decompressSync(block));
  return decompressed.length === 1 ? decompressed[0]! : Buffer.concat(decompressed);
}

function decompressWithLimit(inflate: typeof zlib.gunzipSync, records: Buffer): Buffer | undefined {
  try {
    return inflate(records, { maxOutputLength: MAX_BATCH_BYTES });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return undefined;
    throw error;
  }
}

/** Reads the uncompressed size, which is a varint at the start of the block. */
function readSnappySize(block: Buffer): number {
  let size = 0;
  for (let at = 0; at === 0 || block[at - 1]! >= 0x80; at++) size += (block[at]! & 0x7f) * 128 ** at;
  return size;
}

/** Computes an upper bound from the frame's maximum block size and each block's length. LZ4 expands 255:1 at most. */
function computeMaxLz4Size(frame: Buffer): number {
  const [flags, blockBytes] = [frame[4]!, 2 ** (8 + 2 * ((frame[5]! >> 4) & 7))];
  let size = 0;
  for (let at = 7 + (flags & Lz4Flag.hasSize ? 8 : 0), length = 1; length > 0; ) {
    length = frame.readUInt32LE(at) & 0x7fffffff;
    size += Math.min(blockBytes, length * 255);
    at += 4 + length + (flags & Lz4Flag.hasBlockChecksums ? 4 : 0);
  }
  return size;
}

/** Splits the xerial framing of Java's producer (length-prefixed snappy blocks), which the driver cannot read. */
function splitSnappyBlocks(records: Buffer): Buffer[] {
  if (!records.subarray(0, XERIAL_SNAPPY.magic.length).equals(XERIAL_SNAPPY.magic)) return [records];
  const blocks: Buffer[] = [];
  for (let at = XERIAL_SNAPPY.headerBytes; at < records.length; at += 4 + blocks.at(-1)!.length)
    blocks.push(records.subarray(at + 4, at + 4 + records.readUInt32BE(at)));
  return blocks;
}
