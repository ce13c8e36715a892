// Rows in LMDB. docs/storage.md gives the format, which every later release must be able to read.

import { createHash } from "node:crypto";
import { type ByteString, ByteWriter, byteStringAt, NO_BYTES } from "../../base/bytes.js";
import { borrowWords } from "../../base/pool.js";
import { type PackedRows, SHARED_ROW_BYTES } from "../../model/answers.js";
import { type Key, keyAt } from "../../model/key.js";
import { LATEST, type Probe } from "../../model/probe.js";
import { HAS_KEY } from "../../model/status.js";
import type { PrefixIndex } from "../matching/prefixes.js";
import { type OldestTime, type SnapshotSpec, TIME_BYTES } from "../stores.js";
import type { Database } from "./database.js";

/** LMDB's keys are shorter than `maxKeyBytes`, so a long key is stored as its digest, with `mark` as its length. */
const LONG_KEY = { minBytes: 513, mark: 0xffff };
const LINK_MARK = 0xfe;
/** The lower bound of all link names, and their first byte. */
export const FIRST_LINK = Buffer.of(LINK_MARK);
/** The size of the suffix of a key that may have several entries: a time or, with `many`, a row number. */
const SUFFIX_BYTES = 8;
/** The lower bound of all entry names, which leaves room for the manifest before it. */
export const FIRST_NAME = Buffer.of(0, 0);

/** Returns an entry's name in LMDB. The length comes first, so a key's entries are adjacent, and ids sort in order. */
export function encodeEntryKey(key: Buffer, suffix?: number): Buffer {
  const isLong = key.length >= LONG_KEY.minBytes;
  const text = isLong ? createHash("sha256").update(key).digest() : key;
  const name = Buffer.allocUnsafe(2 + text.length + (suffix === undefined ? 0 : SUFFIX_BYTES));
  name.writeUInt16BE(isLong ? LONG_KEY.mark : key.length);
  name.set(text, 2);
  return suffix === undefined ? name : withSuffix(name, suffix);
}

/** Returns a link's name in LMDB. Only links start with the mark. The suffix stops two links looking like one key. */
export function encodeLinkKey(link: Buffer): Buffer {
  return Buffer.concat([FIRST_LINK, encodeEntryKey(link, 0)]);
}

export function isLink(name: Buffer): boolean {
  return name[0] === LINK_MARK;
}

/** Overwrites a name's suffix with a number, encoded so that byte order equals numeric order. */
export function withSuffix(name: Buffer, suffix: number): Buffer {
  const start = name.length - SUFFIX_BYTES;
  // Adding 0 makes -0 the same as 0.
  name.writeDoubleBE(suffix + 0, start);
  if (suffix >= 0) name[start]! ^= 0x80;
  else for (let at = start; at < name.length; at++) name[at]! ^= 0xff;
  return name;
}

export function encodeTimedRow(timeMs: number, row: Buffer): Buffer {
  const value = Buffer.allocUnsafe(TIME_BYTES + row.length);
  value.set(row, value.writeDoubleLE(timeMs));
  return value;
}

/** Returns whether two names with suffixes belong to the same key. */
export function isSameKey(a: Buffer, b: Buffer): boolean {
  return a.length === b.length && a.compare(b, 0, b.length - SUFFIX_BYTES, 0, a.length - SUFFIX_BYTES) === 0;
}

/** Reads the entries of one file. */
export class EntryReader {
  constructor(
    private readonly database: Database,
    private readonly spec: Pick<SnapshotSpec, "layout" | "order">,
    private readonly prefixIndex?: PrefixIndex,
  ) {}

  read(probe: Probe, oldest: OldestTime): PackedRows {
    const { count, statuses, times } = probe;
    const keyOf = this.#createKeyResolver(probe);
    const out = new ByteWriter(count * 128);
    const spans = borrowWords(count * 2).fill(0);
    const counts = borrowWords(count).fill(0);
    /** The first slot of each large answer, whose bytes later slots share. */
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

  /** Returns the value of the key's entry that is in force at a time. The buffer is valid until the next read. */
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
      return {
        key: this.prefixIndex?.codec.decodeKey(key) ?? keyAt(key, 0, length),
        row: value.toString("utf8", TIME_BYTES),
      };
    }
    return undefined;
  }

  /** Creates a function that returns a slot's stored key: with `cidr`, that of the smallest matching network. */
  #createKeyResolver(probe: Probe): (slot: number) => Buffer | undefined {
    if (this.prefixIndex === undefined) return (slot) => probe.bytesAt(slot);
    const found = [NO_BYTES];
    const entries = this.prefixIndex.find(probe, ({ bytes, bounds }) =>
      Uint32Array.from({ length: bounds.length - 1 }, (_, i) => {
        const key = bytes.subarray(bounds[i], bounds[i + 1]);
        return this.valueAt(key, Infinity) === undefined ? 0 : found.push(Buffer.from(key)) - 1;
      }),
    );
    return (slot) => (entries[slot] === 0 ? undefined : found[entries[slot]!]);
  }

  /** Copies the row in force at `atMs`, unless it is too old. Returns the entry's time. */
  #copyOne(key: Buffer, atMs: number, oldestMs: number, out: ByteWriter): number | undefined {
    const value = this.valueAt(key, atMs);
    if (value === undefined) return undefined;
    const timeMs = value.readDoubleLE(0);
    const isTooOld = timeMs < oldestMs;
    if (!isTooOld) out.copy(value.subarray(TIME_BYTES, value.length));
    return timeMs;
  }

  /** Copies all of a key's rows as a JSON array, and returns their number. */
  #copyAll(key: Buffer, out: ByteWriter): number {
    const range = this.database.getRange({ start: encodeEntryKey(key), end: encodeEntryKey(key, Infinity) });
    const rows = Array.from(range, ({ value }) => byteStringAt(value, TIME_BYTES, value.length));
    const sorted = rows.length > 1 ? this.spec.order?.(rows).map((i) => rows[i]!) : undefined;
    if (rows.length > 0) out.byteString(`[${(sorted ?? rows).join()}]` as ByteString);
    return rows.length;
  }
}
