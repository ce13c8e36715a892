// Answers lookups from a sealed snapshot. A reader never changes the snapshot, so each thread may have its own.

import { Kernel } from "../../kernel/kernel.js";
import { ThreadScratch } from "../../kernel/thread-scratch.js";
import { type PackedRows, SHARED_ROW_BYTES } from "../../model/answers.js";
import type { Keys } from "../../model/key.js";
import { isCovering } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import { createPrefixIndex } from "../matching/kinds.js";
import type { PrefixIndex } from "../matching/prefixes.js";
import type { OldestTime, SnapshotIndex } from "../stores.js";
import { dropTimes, pickVersions } from "./histories.js";
import { findRanges } from "./range-index.js";

export class SnapshotReader {
  readonly #prefixIndex: PrefixIndex | undefined;
  readonly #keyScratch: ThreadScratch;
  readonly #rowScratch: ThreadScratch;

  constructor(
    readonly index: SnapshotIndex,
    private readonly kernel = new Kernel(index.memory),
  ) {
    this.#prefixIndex = createPrefixIndex(index.match, index.prefixes);
    this.#keyScratch = new ThreadScratch(kernel);
    this.#rowScratch = new ThreadScratch(kernel);
  }

  read(probe: Probe, oldest: OldestTime): PackedRows {
    const { kernel } = this;
    const { count } = probe;
    const { layout } = this.index;
    const asArrays = Number(layout === "many");
    const entries = isCovering(this.index.match) ? this.#findCovering(probe) : this.#find(probe);
    if (layout === "versions") pickVersions(kernel, entries, probe, oldest);
    const [spansAt, countsAt] = [kernel.allocate(count * 8), kernel.allocate(count * 4)];
    const longest = kernel.call.measure(entries, count, asArrays, spansAt, countsAt) >>> 0;
    const [spans, counts] = [kernel.takeWords(spansAt, count * 2), kernel.takeWords(countsAt, count)];
    const length =
      longest < SHARED_ROW_BYTES ? (spans.at(-1) ?? 0) : shareLongRows(kernel.words.subarray(entries / 4), spans);
    const out = this.#rowScratch.reserve(length);
    kernel.call.gather(entries, count, asArrays, out);
    if (layout === "versions") dropTimes(spans, counts);
    return { bytes: kernel.takeBytes(out, length), spans, counts };
  }

  /** Returns the address of a list of each key's latest entry, or 0. The list is valid until the next call. */
  #find({ bytes, bounds }: Keys): number {
    const { kernel, index } = this;
    const count = bounds.length - 1;
    this.#resetScratch(count, bytes.length);
    const keys = kernel.putBytes(bytes);
    const offsets = kernel.putWords(bounds);
    const entries = kernel.allocate(count * 8);
    kernel.call.find(index.buckets, index.bucketCount, index.seed, keys, offsets, count, entries);
    return entries;
  }

  #findCovering(probe: Probe): number {
    const { kernel, index } = this;
    const findExactly = (keys: Keys): Uint32Array => {
      const found = this.#find(keys);
      return kernel.words.subarray(found / 4);
    };
    this.#resetScratch(probe.count, 0);
    const entries = this.#prefixIndex?.find(probe, findExactly) ?? findRanges(kernel, index.ranges!, probe);
    this.#resetScratch(probe.count, 0);
    return this.kernel.putWords(entries);
  }

  /** Points the kernel's allocator at scratch space for the keys and six words per key, in up to five allocations. */
  #resetScratch(count: number, keyBytes: number): void {
    this.kernel.top = this.#keyScratch.reserve(keyBytes + count * 24 + 1024);
  }
}

/** Makes slots with the same long row share one span, and keeps only the first's entry. Returns the total bytes. */
function shareLongRows(entries: Uint32Array, spans: Uint32Array): number {
  const starts = new Map<number, number>();
  let length = 0;
  for (let slot = 0; slot * 2 < spans.length; slot++) {
    const sizeBytes = (spans[slot * 2 + 1]! - spans[slot * 2]!) >>> 0;
    const earlier = sizeBytes < SHARED_ROW_BYTES ? undefined : starts.get(entries[slot]!);
    spans[slot * 2] = earlier ?? length;
    spans[slot * 2 + 1] = (earlier ?? length) + sizeBytes;
    if (earlier !== undefined) entries[slot] = 0;
    else if (sizeBytes >= SHARED_ROW_BYTES) starts.set(entries[slot]!, length);
    if (earlier === undefined) length += sizeBytes;
  }
  return length;
}
