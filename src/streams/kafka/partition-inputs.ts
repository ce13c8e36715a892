// A topic whose partitions are read side by side, each as an input of its own, by a reader that assigns them itself.
import type { Arrival, Input } from "../../core/batch.js";
import { SidejoinError } from "../../core/errors.js";
import type { PartitionStats } from "../../core/log-records.js";
import { Patience } from "../../core/patience.js";
import type { ByteBatch } from "../../records/batches/byte-batch.js";
import { arrivalOfRecords } from "./arrivals.js";
import type { Backlog } from "./backlog.js";
import type { Cluster } from "./cluster.js";
import type { Offsets } from "./offsets.js";
import { TopicReader } from "./topic-reader.js";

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
