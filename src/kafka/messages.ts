// Fetch and Produce, with their records left as bytes. The client's own make an object, and bigints, of each record.

import type { API, Reader, Writer } from "@platformatic/kafka";
import { NO_BYTES } from "../base/bytes.js";
import type { KafkaDriver } from "./cluster.js";
import { Isolation } from "./offsets.js";

const PARTITION_BYTES = 2 ** 20;
const ALL_REPLICAS = -1;
const PRODUCE_TIMEOUT_MS = 15_000;

export interface FetchPosition {
  readonly partition: number;
  readonly fetchOffset: number;
}

export interface FetchedPartition {
  readonly partition: number;
  readonly errorCode: number;
  /** The partition's end, and that of what may be read: an open transaction holds it back. */
  readonly highWatermark: number;
  readonly stableOffset: number;
  readonly aborted: readonly { readonly producer: bigint; readonly firstOffset: number }[];
  /** The last may be cut short. */
  readonly batches: Buffer;
}

export interface RecordBatch {
  readonly partition: number;
  readonly bytes: Buffer;
}

export interface ProducedPartition {
  readonly partition: number;
  readonly errorCode: number;
}

export function createFetchApi(
  driver: KafkaDriver,
): API<[topic: string, wanted: readonly FetchPosition[], waitMs: number, mostBytes: number], FetchedPartition[]> {
  const request = (topic: string, wanted: readonly FetchPosition[], waitMs: number, mostBytes: number): Writer => {
    const out = driver.Writer.create().appendInt32(-1).appendInt32(waitMs).appendInt32(1);
    out.appendInt32(mostBytes).appendInt8(Isolation.committed).appendInt32(0).appendInt32(-1);
    out.appendInt32(1).appendString(topic, false).appendInt32(wanted.length);
    for (const { partition, fetchOffset } of wanted) {
      out.appendInt32(partition).appendInt32(-1).appendInt64(BigInt(fetchOffset)).appendInt64(-1n);
      out.appendInt32(PARTITION_BYTES);
    }
    return out.appendInt32(0).appendString("", false);
  };
  const partitionOf = (reader: Reader): FetchedPartition => ({
    partition: reader.readInt32(),
    errorCode: reader.readInt16(),
    highWatermark: Number(reader.readInt64()),
    stableOffset: Number(reader.readInt64()),
    aborted: listOf(reader.skip(8), () => ({ producer: reader.readInt64(), firstOffset: Number(reader.readInt64()) })),
    batches: reader.skip(4).readNullableBytes(false) ?? NO_BYTES,
  });
  // What is skipped is about throttling and sessions, and there is none.
  return driver.createAPI(
    1,
    11,
    request,
    (_id, _key, _version, reader) => partitionsOf(reader.skip(10), partitionOf),
    false,
    false,
  );
}

export function createProduceApi(
  driver: KafkaDriver,
): API<[topic: string, batches: readonly RecordBatch[]], ProducedPartition[]> {
  const request = (topic: string, batches: readonly RecordBatch[]): Writer => {
    const out = driver.Writer.create().appendInt16(-1).appendInt16(ALL_REPLICAS).appendInt32(PRODUCE_TIMEOUT_MS);
    out.appendInt32(1).appendString(topic, false).appendInt32(batches.length);
    for (const { partition, bytes } of batches) out.appendInt32(partition).appendBytes(bytes, false);
    return out;
  };
  const partitionOf = (reader: Reader): ProducedPartition => {
    const produced = { partition: reader.readInt32(), errorCode: reader.readInt16() };
    reader.skip(24);
    return produced;
  };
  return driver.createAPI(
    0,
    7,
    request,
    (_id, _key, _version, reader) => partitionsOf(reader, partitionOf),
    false,
    false,
  );
}

function partitionsOf<Item>(reader: Reader, read: (reader: Reader) => Item): Item[] {
  return listOf(reader, () => {
    reader.readString(false);
    return listOf(reader, () => read(reader));
  }).flat();
}

function listOf<Item>(reader: Reader, read: () => Item): Item[] {
  return Array.from({ length: Math.max(0, reader.readInt32()) }, read);
}
