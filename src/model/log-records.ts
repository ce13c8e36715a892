// Records of a partitioned log, such as a Kafka topic, in batches of bytes.

import type { Spans } from "../base/bytes.js";
import type { RecordError } from "../base/errors.js";

/** The bits of a record's `nulls`. One without a value is a tombstone. */
export const NullFlag = { key: 1, value: 2 } as const;

/** Some records of one partition, in order. Each list has an item, or a span of `bytes`, for each. */
export interface LogRecords {
  readonly topic: string;
  readonly partition: number;
  readonly bytes: Buffer;
  readonly keys: Spans;
  readonly values: Spans;
  /** All of a record's headers, as the log spells them. */
  readonly headers: Spans;
  readonly nulls: Uint8Array;
  readonly offsets: Float64Array;
  /** In milliseconds since 1970, or -1 for a record that has none. */
  readonly timestamps: Float64Array;
  /** Those of records that could not be read, by their positions. Their spans are empty. */
  readonly faults: ReadonlyMap<number, RecordError>;
  /** Where to go on from. It may lie further on than the last record, and there may be none. */
  readonly nextOffset: number;
}

/** Bytes for each of some records. Where a record's `nulls` has the bit, its span says nothing. */
export interface RecordField {
  readonly bytes: Buffer;
  readonly spans: Spans;
}

/** Records to be written. */
export interface OutgoingRecords {
  readonly keys: RecordField;
  readonly values: RecordField;
  /** An empty span is no headers. */
  readonly headers: RecordField;
  readonly nulls: Uint8Array;
  readonly timestamps: Float64Array;
  /** The partition that they were read from, if any. Those without a key then stay together. */
  readonly origin: number | undefined;
}

export interface LogWriter {
  /** It resolves once all are acknowledged or refused, with the reasons for those refused. Writes land in their order. */
  write(records: OutgoingRecords): Promise<ReadonlyMap<number, string>>;
  close(): Promise<void>;
}

export interface PartitionStats {
  readonly topic: string;
  readonly partition: number;
  /** That of the first record that is not done with. */
  readonly offset: number;
  /** How many offsets lie between that and the partition's end. */
  readonly lag: number;
}

/** The state of a pipeline that reads Kafka. */
export interface KafkaStats {
  /** The partitions that this process reads. */
  readonly partitions: readonly PartitionStats[];
  /** The outage that the pipeline is waiting out, if any. */
  readonly paused?: string | undefined;
}

export function isTombstone({ nulls }: LogRecords, record: number): boolean {
  return (nulls[record]! & NullFlag.value) !== 0;
}
