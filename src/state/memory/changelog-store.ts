import { NO_BYTES } from "../../base/bytes.js";
import type { MemoryBudget } from "../../base/memory-budget.js";
import { borrowWords, giveBack } from "../../base/pool.js";
import { type PackedRows, SHARED_ROW_BYTES } from "../../model/answers.js";
import { type Key, keyAt } from "../../model/key.js";
import { LATEST, type Probe } from "../../model/probe.js";
import { HAS_KEY } from "../../model/status.js";
import type { ChangelogEditor, ChangelogStore, IsExpired, OldestTime } from "../stores.js";
import { KeyIndex } from "./key-index.js";
import { SlabAllocator } from "./slab-allocator.js";
import { LINE_WORDS, VersionLists } from "./version-lists.js";

/** So that a step takes about a millisecond. */
const SWEPT_KEYS = 4096;

/** A changelog's rows in memory: for each key a line of its versions or, without versions, of its one row. */
export class MemoryChangelogStore implements ChangelogStore, ChangelogEditor {
  entryCount = 0;
  #heap!: SlabAllocator;
  #keys!: KeyIndex;
  #lines!: VersionLists;
  /** Its keys are the links' names, and its rows their values. */
  #links: MemoryChangelogStore | undefined;

  constructor(
    private readonly hasVersions: boolean,
    private readonly memory: MemoryBudget,
  ) {
    this.clear();
  }

  get sizeBytes(): number {
    return this.#heap.usedBytes + (this.#links?.sizeBytes ?? 0);
  }

  read(probe: Probe, oldest: OldestTime): PackedRows {
    const { count, statuses, times, bytes, bounds } = probe;
    const lines = this.#lines;
    const spans = borrowWords(count * 2).fill(0);
    const counts = borrowWords(count).fill(0);
    const pieces = borrowWords(count * 2);
    const shared = new Map<number, number>();
    let [used, length] = [0, 0];
    for (let slot = 0; slot < count; slot++) {
      const line = statuses[slot] === HAS_KEY ? this.#keys.find(bytes, bounds[slot], bounds[slot + 1]) : 0;
      const atMs = times === undefined ? LATEST : times[slot]!;
      const position = line === 0 ? -1 : lines.countUpTo(line, atMs) - 1;
      if (position < 0) continue;
      const item = lines.itemAt(line, position);
      const [record, sizeBytes] = [lines.recordOf(item), lines.lengthOf(item)];
      if (sizeBytes === 0 || lines.timeOf(item) < oldest(atMs)) continue;
      const start = (sizeBytes < SHARED_ROW_BYTES ? undefined : shared.get(record)) ?? length;
      spans[slot * 2] = start;
      spans[slot * 2 + 1] = start + sizeBytes;
      counts[slot] = 1;
      if (start < length) continue;
      if (sizeBytes >= SHARED_ROW_BYTES) shared.set(record, start);
      pieces[used++] = record;
      pieces[used++] = record + sizeBytes;
      length += sizeBytes;
    }
    const kernel = this.#heap.scratch();
    const list = kernel.putWords(pieces.subarray(0, used));
    const out = kernel.allocate(length);
    kernel.call.splice(0, list, used / 2, out);
    giveBack(pieces);
    return { bytes: kernel.takeBytes(out, length), spans, counts };
  }

  first(): { readonly key: Key; readonly row: string } | undefined {
    const lines = this.#lines;
    for (const line of this.#keys.nodes()) {
      const item = this.#latestOf(line);
      const [key, record] = [this.#keys.keyOf(line), lines.recordOf(item)];
      const row = this.#heap.kernel.bytes.toString("utf8", record, record + lines.lengthOf(item));
      if (row !== "") return { key: keyAt(key, 0, key.length), row };
    }
    return undefined;
  }

  write(edit: (editor: ChangelogEditor) => void, sizeBytes: number): void {
    this.#heap.check(sizeBytes);
    edit(this);
  }

  latest(key: Buffer, atMs = LATEST): ReturnType<ChangelogEditor["latest"]> {
    const item = this.#findItem(key, atMs);
    return item === undefined
      ? undefined
      : { timeMs: this.#lines.timeOf(item), isDelete: this.#lines.lengthOf(item) === 0 };
  }

  findRow(key: Buffer, atMs = LATEST): Buffer | undefined {
    const item = this.#findItem(key, atMs);
    return item === undefined || this.#lines.lengthOf(item) === 0 ? undefined : this.#copyRow(item);
  }

  put(key: Buffer, timeMs: number, row: Buffer): void {
    const line = this.hasVersions || row.length > 0 ? this.#keys.ensure(key) : this.#keys.find(key);
    if (line !== 0) this.#put(line, timeMs, row);
  }

  findLink(name: Buffer): Buffer | undefined {
    return this.#links?.findRow(name);
  }

  putLink(name: Buffer, value: Buffer, nowMs: number): void {
    this.#links ??= new MemoryChangelogStore(false, this.memory);
    this.#links.put(name, nowMs, value);
  }

  removeLinks(isRemoved: (value: Buffer) => boolean): void {
    const links = this.#links;
    if (links === undefined) return;
    for (const line of links.#keys.nodes())
      if (isRemoved(links.#copyRow(links.#latestOf(line)))) links.#put(line, 0, NO_BYTES);
  }

  truncate(timeMs: number): void {
    const lines = this.#lines;
    for (const line of this.#keys.nodes()) {
      const latestMs = lines.timeOf(this.#latestOf(line));
      if (this.hasVersions && latestMs > timeMs) this.#put(line, latestMs, NO_BYTES);
      this.#put(line, timeMs, NO_BYTES);
    }
  }

  *sweep(isDead: IsExpired): Generator<void> {
    const [keys, lines] = [this.#keys, this.#lines];
    let done = 0;
    for (const line of keys.nodes()) {
      const count = lines.countOf(line);
      let dead = 0;
      for (; dead < count; dead++) {
        const item = lines.itemAt(line, dead);
        const nextMs = dead + 1 < count ? lines.timeOf(lines.itemAt(line, dead + 1)) : Infinity;
        if (!isDead(lines.timeOf(item), nextMs, lines.lengthOf(item) === 0)) break;
      }
      if (dead > 0) this.#remove(line, 0, dead);
      if (dead === count) keys.remove(line);
      if (++done % SWEPT_KEYS === 0) yield;
      if (keys !== this.#keys) return;
    }
    yield* this.#links?.sweep(isDead) ?? [];
  }

  clear(): void {
    this.#heap?.release();
    this.#links?.clear();
    this.#heap = new SlabAllocator(this.memory);
    this.#keys = new KeyIndex(this.#heap, LINE_WORDS);
    this.#lines = new VersionLists(this.#heap);
    this.entryCount = 0;
  }

  async close(): Promise<void> {
    this.clear();
  }

  #put(line: number, timeMs: number, row: Buffer): void {
    const lines = this.#lines;
    let position = this.hasVersions ? lines.countUpTo(line, timeMs) : lines.countOf(line);
    if (position > 0 && (!this.hasVersions || lines.timeOf(lines.itemAt(line, position - 1)) === timeMs)) {
      this.#remove(line, --position, position + 1);
    }
    if (!this.hasVersions && row.length === 0) return void this.#keys.remove(line);
    const record = row.length === 0 ? 0 : this.#heap.allocate(row.length);
    lines.insert(line, position, timeMs, record, row.length);
    this.#heap.kernel.bytes.set(row, record);
    this.entryCount++;
  }

  #remove(line: number, from: number, to: number): void {
    const lines = this.#lines;
    for (let position = from; position < to; position++) {
      const item = lines.itemAt(line, position);
      if (lines.lengthOf(item) > 0) this.#heap.free(lines.recordOf(item), lines.lengthOf(item));
    }
    lines.remove(line, from, to);
    this.entryCount -= to - from;
  }

  #findItem(key: Buffer, atMs: number): number | undefined {
    const line = this.#keys.find(key);
    const count = line === 0 ? 0 : this.#lines.countUpTo(line, this.hasVersions ? atMs : LATEST);
    return count === 0 ? undefined : this.#lines.itemAt(line, count - 1);
  }

  #copyRow(item: number): Buffer {
    const record = this.#lines.recordOf(item);
    return Buffer.from(this.#heap.kernel.bytes.subarray(record, record + this.#lines.lengthOf(item)));
  }

  #latestOf(line: number): number {
    return this.#lines.itemAt(line, this.#lines.countOf(line) - 1);
  }
}
