// One partition that is being read: the batches that have been fetched, and the taking of records out of them.

import { NO_BYTES } from "../base/bytes.js";
import { getMessage, RecordError, SidejoinError } from "../base/errors.js";
import { formatSize } from "../base/units.js";
import type { LogRecords } from "../model/log-records.js";
import { At, Attribute, decompressRecords, MAGIC, MAX_UNPACKED_BYTES } from "./batch-format.js";
import type { Cluster } from "./cluster.js";
import type { FetchedPartition } from "./messages.js";
import { COMPRESSIONS } from "./options.js";
import { type OpenBatch, RecordList } from "./record-list.js";

/** More is fetched while less than this is held, so the next batches come while these are worked on. */
const HUNGRY_BYTES = 2 ** 19;
const MAX_TAKEN = 2000;
const UNPACKS_TOO_LARGE = new RecordError(
  "too-large",
  `It is in a batch that unpacks to more than ${formatSize(MAX_UNPACKED_BYTES)}. Have its producer send less at once.`,
);

export class FetchBuffer {
  /** That of the next record to be taken, and to be fetched. */
  position: number;
  fetchOffset: number;
  /** As far as it may be read, as last heard. */
  endOffset: number;
  /** Whether the last fetch failed. */
  isDown = false;
  /** Infinity until it has been heard. */
  #highWatermark = Infinity;
  /** Whole batches. Those that nobody is to read are only their headers' word on where they end. */
  readonly #batches: { readonly bytes: Buffer; readonly nextOffset: number }[] = [];
  #heldBytes = 0;
  #open: OpenBatch | undefined;

  constructor(
    readonly partition: number,
    offset: number,
    private readonly cluster: Pick<Cluster, "topic" | "driver">,
  ) {
    this.position = this.fetchOffset = this.endOffset = offset;
  }

  get needsFetch(): boolean {
    return this.#heldBytes < HUNGRY_BYTES;
  }

  /** Whether all that it has is known to have been taken. */
  get isCaughtUp(): boolean {
    return !this.isDown && this.position >= this.#highWatermark;
  }

  /** Whether more is on its way: an open transaction is not. */
  get isBehind(): boolean {
    return this.isDown || this.#highWatermark === Infinity || this.position < this.endOffset;
  }

  /** Leaves out the markers of transactions, and the batches of those that were aborted. */
  add({ batches: all, aborted, highWatermark, stableOffset }: FetchedPartition): void {
    [this.#highWatermark, this.endOffset, this.isDown] = [highWatermark, stableOffset, false];
    const coming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
    const aborting = new Set<bigint>();
    for (let at = 0; at + At.leaderEpoch <= all.length; ) {
      const end = at + At.leaderEpoch + all.readUInt32BE(at + At.length);
      if (end > all.length) break;
      const bytes = all.subarray(at, end);
      if (bytes[At.magic] !== MAGIC) throw this.#unreadable(this.fetchOffset, "its format is from before Kafka 0.11");
      if (bytes.length < At.records) throw this.#unreadable(this.fetchOffset, "it is shorter than its header");
      const nextOffset = Number(bytes.readBigInt64BE(At.firstOffset)) + bytes.readInt32BE(At.lastDelta) + 1;
      const [attributes, producer] = [bytes.readInt16BE(At.attributes), bytes.readBigInt64BE(At.producer)];
      while (coming.length > 0 && coming.at(-1)!.firstOffset < nextOffset) aborting.add(coming.pop()!.producer);
      const isSkipped =
        attributes & Attribute.isControl || (attributes & Attribute.isTransactional && aborting.has(producer));
      if (attributes & Attribute.isControl) aborting.delete(producer);
      this.#batches.push({ bytes: isSkipped ? NO_BYTES : bytes, nextOffset });
      this.#heldBytes += isSkipped ? At.records : bytes.length;
      this.fetchOffset = Math.max(this.fetchOffset, nextOffset);
      at = end;
    }
  }

  /** Undefined if nothing is held. The caller owns the bytes. @throws SidejoinError if a batch cannot be read. */
  take(most: number): LogRecords | undefined {
    if (this.#open === undefined && this.#batches.length === 0) return undefined;
    const out = new RecordList(Math.max(1, Math.min(most, MAX_TAKEN, this.fetchOffset - this.position)));
    try {
      while (!out.isFull && (this.#open !== undefined || this.#batches.length > 0)) {
        this.#open ??= this.#openNext();
        this.position = Math.max(this.position, out.addFrom(this.#open, this.position));
        if (this.#open.left === 0) this.#open = undefined;
      }
    } catch (error) {
      throw this.#unreadable(this.position, getMessage(error));
    }
    return this.#recordsOf(out);
  }

  /** No records, and where it stands. */
  nothing(): LogRecords {
    return this.#recordsOf(new RecordList(0));
  }

  #recordsOf(list: RecordList): LogRecords {
    return { topic: this.cluster.topic, partition: this.partition, ...list.finish(), nextOffset: this.position };
  }

  #openNext(): OpenBatch {
    const { bytes, nextOffset } = this.#batches.shift()!;
    const { driver } = this.cluster;
    this.#heldBytes -= bytes.length || At.records;
    if (bytes.length === 0)
      return { bytes, at: 0, left: 0, firstOffset: 0, nextOffset, timestamp: 0, hasDeltas: false };
    if (driver.crc32c(bytes.subarray(At.attributes)) >>> 0 !== bytes.readUInt32BE(At.checksum))
      throw new Error("its checksum is wrong");
    const attributes = bytes.readInt16BE(At.attributes);
    const hasDeltas = (attributes & Attribute.hasAppendTime) === 0;
    const records = decompressRecords(
      bytes.subarray(At.records),
      COMPRESSIONS[attributes & Attribute.compression]!,
      driver,
    );
    return {
      bytes: records ?? NO_BYTES,
      fault: records === undefined ? UNPACKS_TOO_LARGE : undefined,
      at: 0,
      left: bytes.readUInt32BE(At.count),
      firstOffset: Number(bytes.readBigInt64BE(At.firstOffset)),
      nextOffset,
      timestamp: Number(bytes.readBigInt64BE(hasDeltas ? At.firstTimestamp : At.lastTimestamp)),
      hasDeltas,
    };
  }

  #unreadable(offset: number, reason: string): SidejoinError {
    const place = `topic "${this.cluster.topic}", partition ${this.partition}, at offset ${offset}`;
    return new SidejoinError(`Cannot read ${place}: ${reason}.`);
  }
}
