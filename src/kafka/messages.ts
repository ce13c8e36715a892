// Fetch and Produce, with their records left as bytes. The driver's versions create an object and bigints per record.

import type { API, Reader, ResponseParser, Writer } from "@platformatic/kafka";
import { NO_BYTES } from "../base/bytes.js";
import type { KafkaDriver } from "./cluster.js";
import { IsolationLevel } from "./offsets.js";

// Neither version has tagged fields, which is what the two `false` arguments of `createAPI` say.
const FETCH = { apiKey: 1, version: 11 };
const PRODUCE = { apiKey: 0, version: 7 };
const PARTITION_MAX_BYTES = 2 ** 20;
const ACKS_ALL = -1;
const PRODUCE_TIMEOUT_MS = 15_000;

interface FetchPosition {
  readonly partition: number;
  readonly fetchOffset: number;
}

export interface FetchedPartition {
  readonly partition: number;
  readonly errorCode: number;
  /** The partition's end, and its last stable offset, which an open transaction holds back. */
  readonly highWatermark: number;
  readonly lastStableOffset: number;
  readonly aborted: readonly { readonly producerId: bigint; readonly firstOffset: number }[];
  /** The record batches. The last one may be truncated. */
  readonly batches: Buffer;
}

export interface ProducerBatch {
  readonly partition: number;
  readonly count: number;
  readonly bytes: Buffer;
}

interface ProducedPartition {
  readonly partition: number;
  readonly errorCode: number;
}

export type FetchApi = API<[topic: string, FetchPosition[], maxWaitMs: number, maxBytes: number], FetchedPartition[]>;
export type ProduceApi = API<[topic: string, batches: readonly ProducerBatch[]], ProducedPartition[]>;

export function createFetchApi(driver: KafkaDriver): FetchApi {
  const writeRequest = (topic: string, positions: FetchPosition[], maxWaitMs: number, maxBytes: number): Writer => {
    const out = driver.Writer.create().appendInt32(-1).appendInt32(maxWaitMs).appendInt32(1);
    out.appendInt32(maxBytes).appendInt8(IsolationLevel.committed).appendInt32(0).appendInt32(-1);
    out.appendInt32(1).appendString(topic, false).appendInt32(positions.length);
    for (const { partition, fetchOffset } of positions) {
      out.appendInt32(partition).appendInt32(-1).appendInt64(BigInt(fetchOffset)).appendInt64(-1n);
      out.appendInt32(PARTITION_MAX_BYTES);
    }
    return out.appendInt32(0).appendString("", false);
  };
  const readPartition = (reader: Reader): FetchedPartition => ({
    partition: reader.readInt32(),
    errorCode: reader.readInt16(),
    highWatermark: Number(reader.readInt64()),
    lastStableOffset: Number(reader.readInt64()),
    aborted: readArray(reader.skip(8), readAbortedTransaction),
    batches: reader.skip(4).readNullableBytes(false) ?? NO_BYTES,
  });
  // The skipped fields are for throttling and fetch sessions, neither of which is used.
  return driver.createAPI(FETCH.apiKey, FETCH.version, writeRequest, createParser(10, readPartition), false, false);
}

export function createProduceApi(driver: KafkaDriver): ProduceApi {
  const writeRequest = (topic: string, batches: readonly ProducerBatch[]): Writer => {
    const out = driver.Writer.create().appendInt16(-1).appendInt16(ACKS_ALL).appendInt32(PRODUCE_TIMEOUT_MS);
    out.appendInt32(1).appendString(topic, false).appendInt32(batches.length);
    for (const { partition, bytes } of batches) out.appendInt32(partition).appendBytes(bytes, false);
    return out;
  };
  const readPartition = (reader: Reader): ProducedPartition => {
    const produced = { partition: reader.readInt32(), errorCode: reader.readInt16() };
    reader.skip(24);
    return produced;
  };
  return driver.createAPI(PRODUCE.apiKey, PRODUCE.version, writeRequest, createParser(0, readPartition), false, false);
}

/** Returns a parser that skips the start of a response, and reads the partitions of all its topics. */
function createParser<Item>(skippedBytes: number, readPartition: (reader: Reader) => Item): ResponseParser<Item[]> {
  return (_correlationId, _apiKey, _apiVersion, reader) =>
    readArray(reader.skip(skippedBytes), () => {
      reader.readString(false);
      return readArray(reader, readPartition);
    }).flat();
}

function readAbortedTransaction(reader: Reader): FetchedPartition["aborted"][number] {
  return { producerId: reader.readInt64(), firstOffset: Number(reader.readInt64()) };
}

function readArray<Item>(reader: Reader, readItem: (reader: Reader) => Item): Item[] {
  return Array.from({ length: Math.max(0, reader.readInt32()) }, () => readItem(reader));
}
