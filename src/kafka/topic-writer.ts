// Writes records to a topic. A partition has one batch under way at a time, so one that is sent again keeps its place.
// What is written meanwhile makes the next batch, so a busy topic gets large ones and a quiet one no delay.

import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import { giveBack } from "../base/pool.js";
import { OutageBackoff } from "../base/retry/outage-backoff.js";
import { formatSize } from "../base/units.js";
import { asSentence } from "../base/wording.js";
import { type LogWriter, NullFlag, type OutgoingRecords } from "../model/log-records.js";
import { checkCompression } from "./batch-format.js";
import { BatchWriter, estimateRecordBytes } from "./batch-writer.js";
import { type BrokerError, Cluster, type ClusterContext } from "./cluster.js";
import { createProduceApi, type RecordBatch } from "./messages.js";
import type { Compression, TopicOptions } from "./options.js";
import { choosePartition } from "./partitioner.js";

/** Just under a topic's default `max.message.bytes`. */
const BATCH_BYTES = 1_000_000;
/** A broker does not answer a request of over 100 MB, but hangs up. */
const MAX_REQUEST_BYTES = 2 ** 26;
const GIVE_UP_AFTER_MS = 60_000;
const REFRESH_EVERY_MS = 30_000;
const TOO_LARGE = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE)$/;
const UNFIT = /^(INVALID_RECORD|INVALID_TIMESTAMP)$/;
const HOPELESS = /^(TOPIC_AUTHORIZATION_FAILED|INVALID_TOPIC_EXCEPTION|UNSUPPORTED_.*)$/;

interface PendingWrite {
  readonly records: OutgoingRecords;
  readonly refused: Map<number, string>;
  left: number;
  resolve(refused: ReadonlyMap<number, string>): void;
  reject(error: unknown): void;
}

/** The records that wait for one partition. */
interface PartitionQueue {
  readonly partition: number;
  readonly parts: { readonly write: PendingWrite; readonly chosen: number[] }[];
  /** The most records in its next batch. It is halved to find one that the broker refuses. */
  mostRecords: number;
  isSending: boolean;
  /** Whether its last try met an outage. */
  isDown: boolean;
}

export class TopicWriter implements LogWriter {
  readonly backoff: OutageBackoff;
  readonly #api: ReturnType<typeof createProduceApi>;
  readonly #queues: PartitionQueue[] = [];
  readonly #busyBrokers = new Set<string | undefined>();
  #batchBytes = BATCH_BYTES;
  #turn = 0;
  #refreshedAtMs: number;
  #failure: { readonly error: unknown } | undefined;

  /** The topic is created if the broker allows. @throws SidejoinError */
  static async open(
    options: TopicOptions & { readonly compression: Compression },
    site: ClusterContext,
    { outlastsOutages = false } = {},
  ): Promise<TopicWriter> {
    const problem = checkCompression(options.compression);
    if (problem !== undefined) throw new ConfigError(`compression: ${problem}.`);
    const writer = new TopicWriter(await Cluster.require(options, site, { creates: true }), options.compression);
    if (!outlastsOutages) writer.backoff.limitMs = GIVE_UP_AFTER_MS;
    return writer;
  }

  private constructor(
    private readonly cluster: Cluster,
    private readonly compression: Compression,
  ) {
    this.backoff = new OutageBackoff(`Writing to topic "${cluster.topic}"`, cluster.runtime);
    this.#api = createProduceApi(cluster.driver);
    this.#refreshedAtMs = cluster.runtime.clock.now();
  }

  write(records: OutgoingRecords): Promise<ReadonlyMap<number, string>> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure.error);
    return new Promise((resolve, reject) => {
      const write: PendingWrite = { records, refused: new Map(), left: 0, resolve, reject };
      for (const [partition, chosen] of this.#spread(write).entries()) {
        this.#queues[partition] ??= { partition, parts: [], mostRecords: Infinity, isSending: false, isDown: false };
        if (chosen.length > 0) this.#queues[partition].parts.push({ write, chosen });
      }
      if (write.left === 0) resolve(write.refused);
      this.#sendMore();
    });
  }

  async close(): Promise<void> {
    this.#fail(new Error("it is closed"));
  }

  /** By partition, the numbers of its records. */
  #spread(write: PendingWrite): number[][] {
    const { keys, nulls, origin = this.#turn++ } = write.records;
    const lists = this.cluster.leaders.map((): number[] => []);
    for (let i = 0; i < nulls.length; i++) {
      if (estimateRecordBytes(write.records, i) > MAX_REQUEST_BYTES) {
        write.refused.set(i, `It is larger than ${formatSize(MAX_REQUEST_BYTES)}.`);
        continue;
      }
      const partition =
        nulls[i]! & NullFlag.key
          ? origin % lists.length
          : choosePartition(keys.bytes, keys.spans[i * 2]!, keys.spans[i * 2 + 1]!, lists.length);
      lists[partition]!.push(i);
      write.left++;
    }
    return lists;
  }

  #sendMore(): void {
    const waiting = this.#queues.filter(({ parts, isSending }) => parts.length > 0 && !isSending);
    for (const [leader, queues] of this.cluster.byLeader(waiting)) {
      if (this.#busyBrokers.has(leader)) continue;
      this.#busyBrokers.add(leader);
      for (const queue of queues) queue.isSending = true;
      void this.#send(leader, queues).then(() => {
        this.#busyBrokers.delete(leader);
        for (const queue of queues) queue.isSending = false;
        this.#sendMore();
      });
    }
  }

  async #send(leader: string | undefined, queues: readonly PartitionQueue[]): Promise<void> {
    const { cluster, backoff } = this;
    const { clock } = cluster.runtime;
    try {
      const batches: (RecordBatch & { readonly count: number })[] = [];
      let roomBytes = MAX_REQUEST_BYTES / 4;
      for (const queue of queues) {
        if (roomBytes <= 0) break;
        const batch = this.#batchOf(queue);
        batches.push(batch);
        roomBytes -= batch.bytes.length;
      }
      let outage: BrokerError | undefined;
      for (const { partition, errorCode } of await cluster.ask(leader, "produce", this.#api, cluster.topic, batches)) {
        const brokerError = cluster.toBrokerError(errorCode);
        const batch = batches.find((one) => one.partition === partition)!;
        if (this.#failure === undefined && !this.#settle(this.#queues[partition]!, batch, brokerError))
          outage = brokerError;
        giveBack(batch.bytes);
      }
      if (outage !== undefined) throw outage;
      for (const queue of queues) queue.isDown = false;
      if (!this.#queues.some(({ isDown, parts }) => isDown && parts.length > 0)) backoff.recover();
      if (clock.now() - this.#refreshedAtMs < REFRESH_EVERY_MS) return;
    } catch (error) {
      for (const queue of queues) queue.isDown = true;
      if (HOPELESS.test((error as BrokerError).id ?? "") || !(await backoff.wait(error))) return this.#fail(error);
    }
    this.#refreshedAtMs = clock.now();
    await cluster.refresh().catch(() => {});
  }

  #batchOf({ partition, parts, mostRecords }: PartitionQueue): RecordBatch & { readonly count: number } {
    const writer = new BatchWriter();
    const add = ({ write: { records }, chosen }: PartitionQueue["parts"][number]): boolean =>
      chosen.every((i) => {
        const isFull =
          writer.count >= mostRecords || writer.sizeBytes + estimateRecordBytes(records, i) > this.#batchBytes;
        if (isFull && writer.count > 0) return false;
        writer.add(records, i);
        return true;
      });
    parts.every(add);
    return { partition, count: writer.count, bytes: writer.finish(this.compression, this.cluster.driver) };
  }

  /** It gives false for a refusal that says nothing about the records. */
  #settle(
    queue: PartitionQueue,
    { count, bytes }: RecordBatch & { readonly count: number },
    brokerError: BrokerError | undefined,
  ): boolean {
    const isTooLarge = brokerError !== undefined && TOO_LARGE.test(brokerError.id);
    if (brokerError !== undefined && !isTooLarge && !UNFIT.test(brokerError.id)) return false;
    if (brokerError !== undefined && count > 1) {
      queue.mostRecords = Math.floor(count / 2);
      if (isTooLarge) this.#batchBytes = Math.min(this.#batchBytes, Math.max(bytes.length, this.#batchBytes / 2));
      return true;
    }
    if (brokerError === undefined) queue.mostRecords *= 2;
    const reason = isTooLarge
      ? `At ${formatSize(bytes.length)} it is too large for topic "${this.cluster.topic}". Raise its max.message.bytes.`
      : brokerError && `For topic "${this.cluster.topic}", ${asSentence(brokerError.message)}`;
    for (let left = count; left > 0; ) {
      const { write, chosen } = queue.parts[0]!;
      const done = chosen.splice(0, left);
      if (reason !== undefined) write.refused.set(done[0]!, reason);
      if (chosen.length === 0) queue.parts.shift();
      left -= done.length;
      write.left -= done.length;
      if (write.left === 0) write.resolve(write.refused);
    }
    return true;
  }

  #fail(cause: unknown): void {
    const message = `Cannot write to topic "${this.cluster.topic}": ${asSentence(getMessage(cause))}`;
    this.#failure ??= { error: new SidejoinError(message, { cause }) };
    this.backoff.giveUp();
    this.cluster.close();
    for (const { write } of this.#queues.flatMap(({ parts }) => parts.splice(0))) write.reject(this.#failure.error);
  }
}
