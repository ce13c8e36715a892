// The producer. A partition has one in-flight batch at a time, so a retry cannot reorder records. Records written
// meanwhile form the next batch, so a busy topic gets large batches and a quiet topic gets no delay.

import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import { giveBack } from "../base/pool.js";
import { OutageBackoff } from "../base/retry/outage-backoff.js";
import { formatSize } from "../base/units.js";
import { asSentence } from "../base/wording.js";
import { type LogWriter, NullFlag, type OutgoingRecords } from "../model/log-records.js";
import { checkCompression } from "./batch-format.js";
import { BatchWriter, estimateRecordBytes } from "./batch-writer.js";
import { BrokerError, Cluster, type ClusterContext } from "./cluster.js";
import { createProduceApi, type ProduceApi, type ProducerBatch } from "./messages.js";
import type { Compression, TopicOptions } from "./options.js";
import { choosePartition } from "./partitioner.js";

/** Just under a topic's default `max.message.bytes`. */
const BATCH_BYTES = 1_000_000;
/** A broker closes the connection, without a response, on a request of over 100 MB. */
const MAX_REQUEST_BYTES = 2 ** 26;
const DELIVERY_TIMEOUT_MS = 60_000;
const METADATA_MAX_AGE_MS = 30_000;
const SIZE_ERRORS = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE)$/;
const RECORD_ERRORS = /^(INVALID_RECORD|INVALID_TIMESTAMP)$/;
const FATAL_ERRORS = /^(TOPIC_AUTHORIZATION_FAILED|INVALID_TOPIC_EXCEPTION|UNSUPPORTED_.*)$/;

interface PendingWrite {
  readonly records: OutgoingRecords;
  readonly refused: Map<number, string>;
  remaining: number;
  resolve(refused: ReadonlyMap<number, string>): void;
  reject(error: unknown): void;
}

/** The records that wait for one partition. */
interface PartitionQueue {
  readonly partition: number;
  readonly parts: { readonly write: PendingWrite; readonly indexes: number[] }[];
  /** The record limit of the next batch. It is halved to isolate a record that the broker rejects. */
  maxRecords: number;
  isSending: boolean;
  /** Whether the last attempt failed with an outage. */
  isDown: boolean;
}

export class TopicWriter implements LogWriter {
  readonly backoff: OutageBackoff;
  readonly #api: ProduceApi;
  readonly #queues: PartitionQueue[] = [];
  readonly #busyBrokers = new Set<string | undefined>();
  #batchBytes = BATCH_BYTES;
  #turn = 0;
  #refreshedAtMs: number;
  #failure: { readonly error: unknown } | undefined;

  /** Connects, and has the broker auto-create the topic if it allows that. @throws SidejoinError */
  static async open(
    options: TopicOptions & { readonly compression: Compression },
    context: ClusterContext,
    { retriesForever = false } = {},
  ): Promise<TopicWriter> {
    const problem = checkCompression(options.compression);
    if (problem !== undefined) throw new ConfigError(`compression: ${problem}.`);
    const cluster = await Cluster.openOrExplain(options, context, { creates: true });
    const writer = new TopicWriter(cluster, options.compression);
    if (!retriesForever) writer.backoff.limitMs = DELIVERY_TIMEOUT_MS;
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
      const write: PendingWrite = { records, refused: new Map(), remaining: 0, resolve, reject };
      for (const [partition, indexes] of this.#partitionRecords(write).entries()) {
        this.#queues[partition] ??= { partition, parts: [], maxRecords: Infinity, isSending: false, isDown: false };
        if (indexes.length > 0) this.#queues[partition].parts.push({ write, indexes });
      }
      if (write.remaining === 0) resolve(write.refused);
      this.#sendMore();
    });
  }

  async close(): Promise<void> {
    this.#fail(new Error("it is closed"));
  }

  /** Returns the indexes of each partition's records. A record that is too large for a request is refused here. */
  #partitionRecords(write: PendingWrite): number[][] {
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
      write.remaining++;
    }
    return lists;
  }

  #sendMore(): void {
    const waiting = this.#queues.filter(({ parts, isSending }) => parts.length > 0 && !isSending);
    for (const [leader, queues] of this.cluster.groupByLeader(waiting)) {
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
      const batches: ProducerBatch[] = [];
      let freeBytes = MAX_REQUEST_BYTES / 4;
      for (const queue of queues) {
        if (freeBytes <= 0) break;
        const batch = this.#buildBatch(queue);
        batches.push(batch);
        freeBytes -= batch.bytes.length;
      }
      let outage: BrokerError | undefined;
      for (const { partition, errorCode } of await cluster.send(leader, "produce", this.#api, cluster.topic, batches)) {
        const brokerError = cluster.toBrokerError(errorCode);
        const batch = batches.find((one) => one.partition === partition)!;
        if (this.#failure === undefined && !this.#completeBatch(this.#queues[partition]!, batch, brokerError))
          outage = brokerError;
        giveBack(batch.bytes);
      }
      if (outage !== undefined) throw outage;
      for (const queue of queues) queue.isDown = false;
      if (!this.#queues.some(({ isDown, parts }) => isDown && parts.length > 0)) backoff.recover();
      if (clock.now() - this.#refreshedAtMs < METADATA_MAX_AGE_MS) return;
    } catch (error) {
      for (const queue of queues) queue.isDown = true;
      const isFatal = error instanceof BrokerError && FATAL_ERRORS.test(error.id);
      if (isFatal || !(await backoff.wait(error))) return this.#fail(error);
    }
    this.#refreshedAtMs = clock.now();
    await cluster.refreshMetadata().catch(() => {});
  }

  #buildBatch({ partition, parts, maxRecords }: PartitionQueue): ProducerBatch {
    const writer = new BatchWriter();
    const tryAppend = (records: OutgoingRecords, i: number): boolean => {
      const fits = writer.sizeBytes + estimateRecordBytes(records, i) <= this.#batchBytes;
      if (writer.count > 0 && (!fits || writer.count >= maxRecords)) return false;
      writer.add(records, i);
      return true;
    };
    parts.every(({ write, indexes }) => indexes.every((i) => tryAppend(write.records, i)));
    return { partition, count: writer.count, bytes: writer.finish(this.compression, this.cluster.driver) };
  }

  /** Completes a batch, or halves a rejected one for a retry. Returns false if the error is not about the records. */
  #completeBatch(queue: PartitionQueue, { count, bytes }: ProducerBatch, error: BrokerError | undefined): boolean {
    const isTooLarge = error !== undefined && SIZE_ERRORS.test(error.id);
    if (error !== undefined && !isTooLarge && !RECORD_ERRORS.test(error.id)) return false;
    if (error !== undefined && count > 1) {
      queue.maxRecords = Math.floor(count / 2);
      if (isTooLarge) this.#batchBytes = Math.min(this.#batchBytes, Math.max(bytes.length, this.#batchBytes / 2));
      return true;
    }
    if (error === undefined) queue.maxRecords *= 2;
    const reason = isTooLarge
      ? `At ${formatSize(bytes.length)} it is too large for topic "${this.cluster.topic}". Raise its max.message.bytes.`
      : error && `For topic "${this.cluster.topic}", ${asSentence(error.message)}`;
    for (let remaining = count; remaining > 0; ) {
      const { write, indexes } = queue.parts[0]!;
      const done = indexes.splice(0, remaining);
      if (reason !== undefined) write.refused.set(done[0]!, reason);
      if (indexes.length === 0) queue.parts.shift();
      remaining -= done.length;
      write.remaining -= done.length;
      if (write.remaining === 0) write.resolve(write.refused);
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
