// Kafka's record batch, version 2: where things lie in its header, and how its records are packed.
import zlib from "node:zlib";
import type { Driver } from "./cluster.js";
import type { TopicOutputOptions } from "./options.js";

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

export type Compression = TopicOutputOptions["compression"];
/** By their numbers in the attributes. */
export const COMPRESSIONS: readonly Compression[] = ["none", "gzip", "snappy", "lz4", "zstd"];

const FRAMED_SNAPPY = { magic: Buffer.from("\x82SNAPPY\0", "latin1"), leadBytes: 16 };
const BOUND = { maxOutputLength: 2 ** 28 };
const { zstdDecompressSync } = zlib as { zstdDecompressSync?: typeof zlib.gunzipSync };

/** Undefined unless this Node lacks it. */
export function problemWith(compression: Compression): string | undefined {
  if (compression !== "zstd" || zstdDecompressSync !== undefined) return undefined;
  return `zstd needs Node 22.15 or later, and this is ${process.version}. Upgrade Node, or use lz4`;
}

export function unpack(records: Buffer, compression: Compression, driver: Driver): Buffer {
  if (problemWith(compression) !== undefined) throw new Error(problemWith(compression));
  // These two can grow without bound, and the client sets none.
  if (compression === "gzip") return zlib.gunzipSync(records, BOUND);
  if (compression === "zstd") return zstdDecompressSync!(records, BOUND);
  const blocks = compression === "snappy" ? blocksOf(records) : [records];
  const unpacked = blocks.map((block) => driver.compressionsAlgorithms[compression].decompressSync(block));
  return unpacked.length === 1 ? unpacked[0]! : Buffer.concat(unpacked);
}

/** Java's producer frames snappy in blocks with their lengths, which the client does not know of. */
function blocksOf(records: Buffer): Buffer[] {
  if (!records.subarray(0, FRAMED_SNAPPY.magic.length).equals(FRAMED_SNAPPY.magic)) return [records];
  const blocks: Buffer[] = [];
  for (let at = FRAMED_SNAPPY.leadBytes; at < records.length; at += 4 + blocks.at(-1)!.length)
    blocks.push(records.subarray(at + 4, at + 4 + records.readUInt32BE(at)));
  return blocks;
}
