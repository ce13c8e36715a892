// A preloaded table's rows and their index, in a kernel memory of their own. The garbage collector never walks that
// memory, and it is freed as a whole. kernel/assembly/hash-index.ts describes the layout.

import { type ByteString, byteStringAt, decodeText } from "../../base/bytes.js";
import type { MemoryBudget } from "../../base/memory-budget.js";
import { giveBack } from "../../base/pool.js";
import { FIRST_ADDRESS, type Kernel, SLACK_BYTES } from "../../kernel/kernel.js";
import { ThreadScratch } from "../../kernel/thread-scratch.js";
import type { PackedRows } from "../../model/answers.js";
import { type Key, keyAt } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import type { Rows } from "../../model/row.js";
import { createPrefixIndex } from "../matching/kinds.js";
import type { PrefixIndex } from "../matching/prefixes.js";
import { createCorruptionError } from "../snapshot-backend.js";
import { type OldestTime, type SnapshotIndex, type SnapshotSpec, type SnapshotStore, TIME_BYTES } from "../stores.js";
import { encodeTimedRows } from "../timed-rows.js";
import { HEADER_BYTES, measureHistory, rowAt, writeHistory } from "./histories.js";
import { buildRangeIndex } from "./range-builder.js";
import type { RecycledMemory } from "./recycled-memory.js";
import { SnapshotReader } from "./snapshot-reader.js";

/** At this load factor a miss probes five buckets on average, most of them in one cache line. */
const BUCKETS_PER_ROW = 1.5;
/** How much one step of `seal` does, so that each takes about a millisecond. */
const STEP = { clearedBytes: 2 ** 20, indexedRows: 2048, sortedRows: 1024, scannedRows: 16_384 };

let lastId = 0;

export class Snapshot implements SnapshotStore {
  entryCount = 0;
  repeats: { readonly count: number; readonly key: Key } | undefined;
  #held: Kernel | undefined;
  #reader: SnapshotReader | undefined;
  readonly #prefixIndex: PrefixIndex | undefined;
  /** The seed is random, so that no input can be crafted to collide. It never affects results. */
  readonly #seed = Math.floor(Math.random() * 2 ** 32);
  #buckets = 0;
  #bucketCount = 0;
  #entriesEnd = FIRST_ADDRESS;
  #end = FIRST_ADDRESS;

  constructor(
    private readonly spec: SnapshotSpec,
    private readonly memory: MemoryBudget,
    private readonly recycled: RecycledMemory,
  ) {
    this.#held = recycled.take();
    this.#prefixIndex = createPrefixIndex(spec.match);
  }

  get sizeBytes(): number {
    return this.#end - FIRST_ADDRESS;
  }

  get index(): SnapshotIndex | undefined {
    return this.#reader?.index;
  }

  append(rows: Rows, chosen: readonly number[]): void {
    const keys = this.#prefixIndex?.toStoredKeys(rows.keys) ?? rows.keys;
    const { bytes, spans } = this.spec.layout === "versions" ? encodeTimedRows(rows, chosen) : rows;
    let sizeBytes = chosen.length * HEADER_BYTES;
    for (const i of chosen) sizeBytes += keys.bounds[i + 1]! - keys.bounds[i]! + spans[i * 2 + 1]! - spans[i * 2]!;
    const entries = this.#grow(sizeBytes);
    const kernel = this.#kernel;
    const keyText = kernel.putBytes(keys.bytes);
    const rowText = kernel.putBytes(bytes);
    const pieces = kernel.allocate(chosen.length * 16);
    const { words } = kernel;
    let at = pieces / 4;
    for (const i of chosen) {
      words[at++] = keyText + keys.bounds[i]!;
      words[at++] = keyText + keys.bounds[i + 1]!;
      words[at++] = rowText + spans[i * 2]!;
      words[at++] = rowText + spans[i * 2 + 1]!;
    }
    kernel.call.append(pieces, chosen.length, entries);
    this.entryCount += chosen.length;
    if (bytes !== rows.bytes) for (const memory of [bytes, spans]) giveBack(memory);
  }

  /** Copies in the next piece of what `copyEntries` yielded. After the last piece, call `adoptEntries`. */
  appendEntries(piece: Buffer): void {
    const address = this.#grow(piece.length);
    this.#kernel.bytes.set(piece, address);
  }

  /** Validates the entries, whose lengths the kernel trusts. @throws SidejoinError unless there are `count` of them. */
  adoptEntries(count: number): void {
    const kernel = this.#kernel;
    const minRowBytes = this.spec.layout === "versions" ? TIME_BYTES : 0;
    let entry = FIRST_ADDRESS;
    for (; entry + HEADER_BYTES <= this.#end; this.entryCount++) {
      const [row, next] = [rowAt(kernel, entry), this.#entryAfter(entry)];
      if (next > this.#end || next - row < minRowBytes) throw createCorruptionError();
      if (this.#prefixIndex?.codec.isValid(kernel.bytes.subarray(entry + HEADER_BYTES, row)) === false)
        throw createCorruptionError();
      entry = next;
    }
    if (entry !== this.#end || this.entryCount !== count) throw createCorruptionError();
  }

  /** Yields the entries of a sealed snapshot in pieces, reusing the same buffer for each. */
  *copyEntries(buffer: Buffer): Generator<Buffer> {
    for (let at = FIRST_ADDRESS; at < this.#entriesEnd; at += buffer.length) {
      const piece = this.#kernel.bytes.subarray(at, Math.min(at + buffer.length, this.#entriesEnd));
      buffer.set(piece);
      yield buffer.subarray(0, piece.length);
    }
  }

  /** Builds the index, in short steps. */
  *seal(): Generator<void> {
    yield* this.#buildIndex();
    const kernel = this.#kernel;
    const { layout, match } = this.spec;
    const allocate = (sizeBytes: number): number => Math.ceil(this.#grow(sizeBytes + 8) / 8) * 8;
    const ranges =
      match === "range" ? yield* buildRangeIndex(kernel, yield* this.#listChainHeads(), allocate) : undefined;
    const index = { id: ++lastId, buckets: this.#buckets, bucketCount: this.#bucketCount, seed: this.#seed };
    ThreadScratch.startAt(kernel, this.#end + SLACK_BYTES);
    const prefixes = this.#prefixIndex?.prefixes;
    this.#reader = new SnapshotReader({ ...index, memory: kernel.memory, layout, match, prefixes, ranges }, kernel);
  }

  *#buildIndex(): Generator<void> {
    const kernel = this.#kernel;
    this.#entriesEnd = this.#end;
    this.#bucketCount = Math.ceil(this.entryCount * BUCKETS_PER_ROW) + 1;
    this.#buckets = Math.ceil(this.#grow(this.#bucketCount * 8 + 8) / 8) * 8;
    for (let at = this.#entriesEnd; at < this.#end; at += STEP.clearedBytes) {
      kernel.bytes.subarray(at, Math.min(at + STEP.clearedBytes, this.#end)).fill(0);
      yield;
    }
    const repeats = kernel.putWords(new Uint32Array(3));
    for (let done = 0, entry = FIRST_ADDRESS; done < this.entryCount; done += STEP.indexedRows) {
      const rows = Math.min(STEP.indexedRows, this.entryCount - done);
      const next = kernel.call.fill(this.#buckets, this.#bucketCount, this.#seed, entry, rows, repeats) >>> 0;
      this.#collectPrefixes(entry, next);
      entry = next;
      yield;
    }
    const [count = 0, entry = 0] = kernel.takeWords(repeats, 2);
    if (count === 0) return;
    if (this.spec.layout === "last") this.repeats = { count, key: this.#keyOf(entry) };
    else yield* this.#arrangeChains();
  }

  read(probe: Probe, oldest: OldestTime): PackedRows {
    return this.#reader!.read(probe, oldest);
  }

  first(): { readonly key: Key; readonly row: string } | undefined {
    for (let entry = FIRST_ADDRESS, done = 0; done < this.entryCount; entry = this.#entryAfter(entry), done++) {
      const row = this.#rowOf(entry).slice(this.spec.layout === "versions" ? TIME_BYTES : 0) as ByteString;
      if (row !== "") return { key: this.#keyOf(entry), row: decodeText(row) };
    }
    return undefined;
  }

  /** Returns the bytes to the budget, and recycles the memory. The snapshot must not be used afterwards. */
  release(): void {
    if (this.#held !== undefined) this.recycled.keep(this.#held);
    this.memory.release(this.sizeBytes);
    this.#held = undefined;
    this.#reader = undefined;
    this.#end = FIRST_ADDRESS;
  }

  get #kernel(): Kernel {
    if (this.#held === undefined) throw new Error("The snapshot has been released.");
    return this.#held;
  }

  /** Claims the bytes after the end, and returns their address. */
  #grow(sizeBytes: number): number {
    const kernel = this.#kernel;
    this.memory.reserve(sizeBytes);
    this.#end += sizeBytes;
    kernel.extend(this.#end + 16);
    return this.#end - sizeBytes;
  }

  /** Returns the entry that the index has for each distinct key, in the order of the rows. */
  *#listChainHeads(): Generator<void, Uint32Array> {
    const { words } = this.#kernel;
    // No two entries start within the same eight bytes.
    const isHead = new Uint8Array(Math.ceil(this.#entriesEnd / 8));
    for (let bucket = 0; bucket < this.#bucketCount; bucket++) {
      isHead[words[this.#buckets / 4 + bucket * 2 + 1]! >>> 3] = 1;
      if (bucket % STEP.scannedRows === 0) yield;
    }
    const heads = new Uint32Array(this.entryCount);
    let count = 0;
    for (let entry = FIRST_ADDRESS, done = 0; done < this.entryCount; entry = this.#entryAfter(entry), done++) {
      if (isHead[entry >>> 3] === 1) heads[count++] = entry;
      if (done % STEP.scannedRows === 0) yield;
    }
    return heads.subarray(0, count);
  }

  #collectPrefixes(from: number, to: number): void {
    const prefixIndex = this.#prefixIndex;
    for (let entry = from; prefixIndex !== undefined && entry < to; entry = this.#entryAfter(entry)) {
      prefixIndex.addPrefix(this.#kernel.bytes[rowAt(this.#kernel, entry) - 1]!);
    }
  }

  /** Reorders each key's chain of entries, which the index links newest first, into the order that lookups need. */
  *#arrangeChains(): Generator<void> {
    for (let bucket = 0, done = 0; bucket < this.#bucketCount; bucket++) {
      const { bytes } = this.#kernel;
      const link = this.#buckets + bucket * 8 + 4;
      const chain: number[] = [];
      for (let entry = bytes.readUInt32LE(link); entry !== 0; entry = bytes.readUInt32LE(entry)) chain.push(entry);
      if (chain.length > 1 && this.spec.layout === "many") this.#relink(link, chain.reverse());
      else if (chain.length > 1) this.#addHistory(chain.reverse());
      done += chain.length;
      if (done < STEP.sortedRows) continue;
      done = 0;
      yield;
    }
  }

  #relink(first: number, chain: readonly number[]): void {
    const { bytes } = this.#kernel;
    let link = first;
    for (const entry of this.spec.order?.(chain.map((entry) => this.#rowOf(entry))).map((i) => chain[i]!) ?? chain) {
      bytes.writeUInt32LE(entry, link);
      link = entry;
    }
    bytes.writeUInt32LE(0, link);
  }

  #addHistory(chain: readonly number[]): void {
    const padding = -this.#end & 7;
    const history = this.#grow(padding + measureHistory(chain.length)) + padding;
    const count = writeHistory(this.#kernel, chain, history);
    if (count > 0) this.repeats = { count: (this.repeats?.count ?? 0) + count, key: this.#keyOf(chain[0]!) };
  }

  #keyOf(entry: number): Key {
    const key = this.#kernel.bytes.subarray(entry + HEADER_BYTES, rowAt(this.#kernel, entry));
    return this.#prefixIndex?.codec.decodeKey(key) ?? keyAt(key, 0, key.length);
  }

  #entryAfter(entry: number): number {
    return rowAt(this.#kernel, entry) + this.#kernel.bytes.readUInt32LE(entry + 8);
  }

  #rowOf(entry: number): ByteString {
    return byteStringAt(this.#kernel.bytes, rowAt(this.#kernel, entry), this.#entryAfter(entry));
  }
}
