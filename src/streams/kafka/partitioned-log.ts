import { SidejoinError } from "../../base/errors.js";
import { OutageBackoff } from "../../base/retry/outage-backoff.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { FetchBuffer } from "../../kafka/fetch-buffer.js";
import type { Offsets } from "../../kafka/offsets.js";
import { GroupCoordinator, listOffsets } from "../../kafka/offsets.js";
import { TopicReader } from "../../kafka/topic-reader.js";
import type { InputBatch } from "../../model/batch.js";
import type { KafkaStats } from "../../model/log-records.js";
import type { PartitionedLog, PartitionInput } from "../contract.js";
import { createRecordBatch } from "./input-batches.js";
import type { TopicInputOptions } from "./options.js";

/** A broker that has just started may take this long to find a group's offsets. */
const START_WAIT_MS = 20_000;

/** A topic whose partitions are read side by side, each as an input of its own. The group only keeps their offsets. */
export class TopicLog implements PartitionedLog {
  readonly topic: string;
  readonly topicId: string;
  readonly partitionCount: number;
  readonly #coordinator: GroupCoordinator;
  readonly #backoff: OutageBackoff;
  readonly #reader: TopicReader;
  #isStopped = false;

  constructor(
    private readonly cluster: Cluster,
    group: string,
    private readonly options: TopicInputOptions,
  ) {
    [this.topic, this.topicId, this.partitionCount] = [cluster.topic, cluster.topicId, cluster.leaders.length];
    this.#coordinator = new GroupCoordinator(cluster, group);
    this.#backoff = new OutageBackoff(`Reading topic "${cluster.topic}"`, cluster.runtime);
    this.#reader = new TopicReader(cluster, this.#backoff);
  }

  async read(partitions: number[], stored: Offsets | undefined, rejectsTombstones: boolean): Promise<PartitionInput[]> {
    const added = partitions.filter((partition) => !stored?.has(partition));
    const starts = stored
      ? [...(await listOffsets(this.cluster, added, "earliest")), ...stored]
      : [...(await this.#findStarts(partitions))];
    this.#reader.add(new Map(starts.sort(([a], [b]) => a - b)));
    return Array.from(this.#reader.buffers.values(), (buffer) => ({
      state: buffer,
      read: (max) => this.#readPartition(buffer, max, rejectsTombstones),
      close: () => this.#stop(),
    }));
  }

  commit(offsets: Offsets): Promise<void> {
    return this.#coordinator.commit(offsets).catch(() => this.#coordinator.forget());
  }

  stats(): KafkaStats {
    const partitions = Array.from(this.#reader.buffers.values(), ({ partition, position: offset, endOffset }) => ({
      topic: this.topic,
      partition,
      offset,
      lag: Math.max(0, endOffset - offset),
    }));
    return { partitions, paused: this.#backoff.problem };
  }

  close(): void {
    this.#stop();
    this.cluster.close();
  }

  #stop(): void {
    this.#isStopped = true;
    this.#reader.close();
  }

  async #findStarts(partitions: number[]): Promise<Offsets> {
    const { cluster } = this;
    const coordinator = this.#coordinator;
    const backoff = new OutageBackoff(`Group "${coordinator.group}"`, { ...cluster.runtime, warn() {} });
    backoff.limitMs = START_WAIT_MS;
    const { starts, committed } = await backoff.retry(async () => {
      coordinator.forget();
      await cluster.refresh();
      return coordinator.findStarts(partitions, () => this.options.from);
    });
    if (committed.size > 0)
      cluster.runtime.warn(
        `The join has no checkpoint, so it goes on in topic "${cluster.topic}" from its group's offsets, without the events from before them.`,
      );
    return starts;
  }

  async #readPartition(
    buffer: FetchBuffer,
    max: number,
    rejectsTombstones: boolean,
  ): Promise<InputBatch<ByteBatch> | undefined> {
    const { cluster } = this;
    const { isCaughtUp, isBehind } = buffer;
    for (; !this.#isStopped; await this.#reader.waitForRecords()) {
      if (cluster.leaders.length > this.partitionCount)
        throw new SidejoinError(`Topic "${cluster.topic}" has been given more partitions. Start the join again.`);
      const records = this.#reader.take(max, buffer);
      if (records !== undefined || buffer.isCaughtUp !== isCaughtUp || buffer.isBehind !== isBehind)
        return createRecordBatch(records ?? buffer.nothing(), cluster.runtime.limits, rejectsTombstones);
    }
    return undefined;
  }
}
