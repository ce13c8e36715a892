// A topic whose partitions are read side by side, each as an input of its own, by a reader that assigns them itself.

import { SidejoinError } from "../../base/errors.js";
import { OutageBackoff } from "../../base/retry/outage-backoff.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { FetchBuffer } from "../../kafka/fetch-buffer.js";
import type { Offsets } from "../../kafka/offsets.js";
import { TopicReader } from "../../kafka/topic-reader.js";
import type { Input, InputBatch } from "../../model/batch.js";
import type { PartitionStats } from "../../model/log-records.js";
import { arrivalOfRecords } from "./input-batches.js";

/** A read may give no events, to say that the partition's state has changed. */
export interface PartitionInput extends Input<ByteBatch> {
  readonly buffer: Pick<FetchBuffer, "partition" | "position" | "isCaughtUp" | "isBehind">;
}

export class PartitionInputs {
  readonly inputs: readonly PartitionInput[];
  readonly backoff: OutageBackoff;
  readonly #reader: TopicReader;
  readonly #partitionCount: number;
  #isClosed = false;

  constructor(
    private readonly cluster: Cluster,
    starts: Offsets,
  ) {
    this.backoff = new OutageBackoff(`Reading topic "${cluster.topic}"`, cluster.runtime);
    this.#reader = new TopicReader(cluster, this.backoff);
    this.#partitionCount = cluster.leaders.length;
    this.#reader.add(new Map([...starts].sort(([a], [b]) => a - b)));
    this.inputs = Array.from(this.#reader.buffers.values(), (buffer) => ({
      buffer,
      read: (max) => this.#read(buffer, max),
      close: () => this.close(),
    }));
  }

  stats(): PartitionStats[] {
    return Array.from(this.#reader.buffers.values(), ({ partition, position, endOffset }) => ({
      topic: this.cluster.topic,
      partition,
      offset: position,
      lag: Math.max(0, endOffset - position),
    }));
  }

  /** It leaves the cluster open. */
  close(): void {
    this.#isClosed = true;
    this.#reader.close();
  }

  async #read(buffer: FetchBuffer, max: number): Promise<InputBatch<ByteBatch> | undefined> {
    const { cluster } = this;
    const { isCaughtUp, isBehind } = buffer;
    for (; !this.#isClosed; await this.#reader.feedEvent()) {
      if (cluster.leaders.length > this.#partitionCount)
        throw new SidejoinError(`Topic "${cluster.topic}" has been given more partitions. Start the join again.`);
      const records = this.#reader.take(max, buffer);
      if (records !== undefined || buffer.isCaughtUp !== isCaughtUp || buffer.isBehind !== isBehind)
        return arrivalOfRecords(records ?? buffer.nothing(), cluster.runtime.limits);
    }
    return undefined;
  }
}
