// A topic whose partitions are read side by side, each as an input of its own, by a reader that assigns them itself.

import { SidejoinError } from "../../base/errors.js";
import { Patience } from "../../base/retry/outage-backoff.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { Backlog } from "../../kafka/fetch-buffer.js";
import type { Offsets } from "../../kafka/offsets.js";
import { TopicReader } from "../../kafka/topic-reader.js";
import type { Arrival, Input } from "../../model/batch.js";
import type { PartitionStats } from "../../model/log-records.js";
import { arrivalOfRecords } from "./input-batches.js";

/** A read may give no events, to say that the partition's state has changed. */
export interface PartitionInput extends Input<ByteBatch> {
  readonly backlog: Pick<Backlog, "partition" | "position" | "isCaughtUp" | "isBehind">;
}

export class PartitionInputs {
  readonly inputs: readonly PartitionInput[];
  readonly patience: Patience;
  readonly #reader: TopicReader;
  readonly #partitionCount: number;
  #isClosed = false;

  constructor(
    private readonly cluster: Cluster,
    starts: Offsets,
  ) {
    this.patience = new Patience(`Reading topic "${cluster.topic}"`, cluster.runtime);
    this.#reader = new TopicReader(cluster, this.patience);
    this.#partitionCount = cluster.leaders.length;
    this.#reader.add(new Map([...starts].sort(([a], [b]) => a - b)));
    this.inputs = Array.from(this.#reader.backlogs.values(), (backlog) => ({
      backlog,
      read: (max) => this.#read(backlog, max),
      close: () => this.close(),
    }));
  }

  stats(): PartitionStats[] {
    return Array.from(this.#reader.backlogs.values(), ({ partition, position, endOffset }) => ({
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

  async #read(backlog: Backlog, max: number): Promise<Arrival<ByteBatch> | undefined> {
    const { cluster } = this;
    const { isCaughtUp, isBehind } = backlog;
    for (; !this.#isClosed; await this.#reader.news()) {
      if (cluster.leaders.length > this.#partitionCount)
        throw new SidejoinError(`Topic "${cluster.topic}" has been given more partitions. Start the join again.`);
      const records = this.#reader.take(max, backlog);
      if (records !== undefined || backlog.isCaughtUp !== isCaughtUp || backlog.isBehind !== isBehind)
        return arrivalOfRecords(records ?? backlog.nothing(), cluster.runtime.limits);
    }
    return undefined;
  }
}
