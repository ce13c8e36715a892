// Rows in LMDB. docs/storage.md gives the format, which every later release must be able to read.

import { createHash } from "node:crypto";
import { type ByteString, ByteWriter, byteStringAt, NO_BYTES } from "../../base/bytes.js";
import { borrowWords } from "../../base/pool.js";
import { type PackedRows, SHARED_ROW_BYTES } from "../../model/answers.js";
import { type Key, type Keys, keyAt } from "../../model/key.js";
import { LATEST, type Probe } from "../../model/probe.js";
import { HAS_KEY } from "../../model/status.js";
import type { NetworkIndex } from "../networks.js";
import { type OldestTime, type SnapshotSpec, TIME_BYTES } from "../stores.js";
import type { Database } from "./database.js";

/** LMDB's keys stop short of `maxKeyBytes`, so a longer one is stored as its digest, with this for its length. */
const LONG_KEY = { leastBytes: 513, mark: 0xffff };
export const LINK_MARK = 0xfe;
/** What follows a key that may have several entries: a time, or with `many` a row's number. */
const SUFFIX_BYTES = 8;
/** No entry's name is less than this, which leaves room for a label. */
export const FIRST_NAME = Buffer.of(0, 0);

/** The name in LMDB of a key's entry. With its length first, one key's entries lie together, and ids in their order. */
export function encodeEntryKey(key: Buffer, suffix?: number): Buffer {
  const isLong = key.length >= LONG_KEY.leastBytes;
  const text = isLong ? createHash("sha256").update(key).digest() : key;
  const name = Buffer.allocUnsafe(2 + text.length + (suffix === undefined ? 0 : SUFFIX_BYTES));
  name.writeUInt16BE(isLong ? LONG_KEY.mark : key.length);
  name.set(text, 2);
  return suffix === undefined ? name : withSuffix(name, suffix);
}

/** The name in LMDB of a link. No other starts with that byte, and its suffix keeps two links from seeming one key. */
export function encodeLinkKey(link: Buffer): Buffer {
  return Buffer.concat([Buffer.of(LINK_MARK), encodeEntryKey(link, 0)]);
}

export function isLink(name: Buffer): boolean {
  return name[0] === LINK_MARK;
}

/** Writes over a name's suffix, so that its bytes sort as its number does. */
export function withSuffix(name: Buffer, suffix: number): Buffer {
  const start = name.length - SUFFIX_BYTES;
  // Adding 0 makes -0 the same as 0.
  name.writeDoubleBE(suffix + 0, start);
  if (suffix >= 0) name[start]! ^= 0x80;
  else for (let at = start; at < name.length; at++) name[at]! ^= 0xff;
  return name;
}

export function timedRow(timeMs: number, row: Buffer): Buffer {
  const value = Buffer.allocUnsafe(TIME_BYTES + row.length);
  value.set(row, value.writeDoubleLE(timeMs));
  return value;
}

/** Whether two names with suffixes are of one key. */
export function isSameKey(a: Buffer, b: Buffer): boolean {
  return a.length === b.length && a.compare(b, 0, b.length - SUFFIX_BYTES, 0, a.length - SUFFIX_BYTES) === 0;
}

/** Reads the entries of one file. */
export class EntryReader {
  constructor(
    private readonly database: Database,
    private readonly spec: Pick<SnapshotSpec, "layout" | "order">,
    private readonly networks?: NetworkIndex,
  ) {}

  read(probe: Probe, oldest: OldestTime): PackedRows {
    const { count, statuses, times } = probe;
    const keyOf = this.#keysOf(probe);
    const out = new ByteWriter(count * 128);
    const spans = borrowWords(count * 2).fill(0);
    const counts = borrowWords(count).fill(0);
    /** The first slot of each large answer. */
    const shared = new Map<string, number>();
    for (let slot = 0; slot < count; slot++) {
      const key = statuses[slot] === HAS_KEY ? keyOf(slot) : undefined;
      if (key === undefined) continue;
      const atMs = times === undefined ? LATEST : times[slot]!;
      const start = out.length;
      const versionMs = this.spec.layout === "many" ? 0 : this.#copyOne(key, atMs, oldest(atMs), out);
      counts[slot] = this.spec.layout === "many" ? this.#copyAll(key, out) : Number(out.length > start);
      spans[slot * 2] = start;
      spans[slot * 2 + 1] = out.length;
      if (out.length - start < SHARED_ROW_BYTES) continue;
      const answer = `${versionMs} ${key.toString("latin1")}`;
      const earlier = shared.get(answer);
      if (earlier === undefined) shared.set(answer, slot);
      else {
        spans.copyWithin(slot * 2, earlier * 2, earlier * 2 + 2);
        out.length = start;
      }
    }
    return { bytes: out.written(), spans, counts };
  }

  /** The value of the key's entry that is in force at a time. It is good until the next read. */
  valueAt(key: Buffer, atMs: number): Buffer | undefined {
    if (this.spec.layout === "last") return this.database.getBinaryFast(encodeEntryKey(key));
    const range = { start: encodeEntryKey(key, atMs), end: encodeEntryKey(key), reverse: true, limit: 1 };
    for (const { value } of this.database.getRange(range)) return value;
    return undefined;
  }

  first(): { readonly key: Key; readonly row: string } | undefined {
    for (const { key: name, value } of this.database.getRange({ start: FIRST_NAME })) {
      const length = name.readUInt16BE();
      if (length === LONG_KEY.mark || isLink(name) || value.length === TIME_BYTES) continue;
      const key = name.subarray(2, 2 + length);
      return { key: this.networks?.keyOf(key) ?? keyAt(key, 0, length), row: value.toString("utf8", TIME_BYTES) };
    }
    return undefined;
  }

  /** Each slot's key as it is stored: with networks, that of the smallest that holds it, if any does. */
  #keysOf(probe: Probe): (slot: number) => Buffer | undefined {
    const split =
      ({ bytes, bounds }: Keys) =>
      (slot: number) =>
        bytes.subarray(bounds[slot], bounds[slot + 1]);
    if (this.networks === undefined) return split(probe);
    const found = [NO_BYTES];
    const entries = this.networks.find(probe, (stored) =>
      Uint32Array.from({ length: stored.bounds.length - 1 }, (_, i) => {
        const key = split(stored)(i);
        return this.valueAt(key, Infinity) === undefined ? 0 : found.push(Buffer.from(key)) - 1;
      }),
    );
    return (slot) => (entries[slot] === 0 ? undefined : found[entries[slot]!]);
  }

  /** It gives the entry's time. */
  #copyOne(key: Buffer, atMs: number, oldestMs: number, out: ByteWriter): number | undefined {
    const value = this.valueAt(key, atMs);
    const timeMs = value?.readDoubleLE(0);
    if (value !== undefined && !(timeMs! < oldestMs)) out.copy(value.subarray(TIME_BYTES, value.length));
    return timeMs;
  }

  /** As an array. It gives the number of rows. */
  #copyAll(key: Buffer, out: ByteWriter): number {
    const range = this.database.getRange({ start: encodeEntryKey(key), end: encodeEntryKey(key, Infinity) });
    const rows = Array.from(range, ({ value }) => byteStringAt(value, TIME_BYTES, value.length));
    const sorted = rows.length > 1 ? this.spec.order?.(rows).map((i) => rows[i]!) : undefined;
    if (rows.length > 0) out.byteString(`[${(sorted ?? rows).join()}]` as ByteString);
    return rows.length;
  }
}
