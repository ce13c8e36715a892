import { type ByteString, ByteWriter, byteStringAt, NO_BYTES, type Spans } from "../base/bytes.js";
import { RecordError, type SourceError } from "../base/errors.js";
import { borrowWords, giveBack } from "../base/pool.js";
import type { Probe } from "./probe.js";
import { getRowJson, type HeldRow, Row, toRow } from "./row.js";
import { Status } from "./status.js";

/** A row this large is packed once however many slots it answers, so that a hot key cannot swell a batch. */
export const SHARED_ROW_BYTES = 2048;

/** Rows packed into one pooled buffer. A slot without a row has an empty span. */
export interface PackedRows {
  readonly bytes: Buffer;
  readonly spans: Spans;
  /** The number of rows in each slot. */
  readonly counts: Uint32Array;
}

/**
 * A table's answers to a probe: a status for each slot, and a row where there is one. For a probe from text, the rows
 * are packed into one buffer as they arrive, so that a batch of bytes needs no object per slot.
 */
export class Answers implements PackedRows {
  readonly statuses: Uint8Array;
  bytes: Buffer;
  readonly spans: Spans;
  readonly counts: Uint32Array;
  /** With `ReadOptions.marksFetched`: the slots whose rows have just come from the source, and not from a cache. */
  fetchedSlots: Set<number> | undefined;
  /** Why each `refused` or `failed` slot has no answer. */
  #problems: Map<number, RecordError | SourceError> | undefined;
  /** By slot, the rows that are not packed. */
  readonly #rows: (Row | undefined)[] | undefined;
  #writer: ByteWriter | undefined;

  /** Takes ownership of `packed`. */
  constructor(probe: Probe, packed?: PackedRows) {
    this.statuses = probe.statuses.slice();
    this.#problems = probe.faults && new Map(probe.faults);
    this.bytes = packed?.bytes ?? NO_BYTES;
    this.spans = packed?.spans ?? borrowWords(probe.count * 2).fill(0);
    this.counts = packed?.counts ?? borrowWords(probe.count).fill(0);
    this.#rows = probe.isFromText ? undefined : new Array(probe.count);
  }

  /** Answers `slots[i]` with `rows[i]`. */
  setRows(slots: readonly number[], status: Status, rows: readonly HeldRow[]): void {
    for (let i = 0; i < slots.length; i++) {
      const row = rows[i]!;
      this.statuses[slots[i]!] = status;
      this.counts[slots[i]!] = typeof row === "string" ? 1 : row.count;
      if (this.#rows !== undefined) this.#rows[slots[i]!] = toRow(row);
    }
    if (this.#rows === undefined) this.#pack(slots, rows);
  }

  /** Answers `slots[i]` with packed row `i`, for a probe from text. Takes ownership of the rows' buffers. */
  setPacked(slots: Uint32Array, status: Status, { bytes, spans, counts }: PackedRows): void {
    const offset = this.bytes.length;
    this.#extend(bytes.length).set(bytes, offset);
    for (let i = 0; i < counts.length; i++) {
      const slot = slots[i]!;
      this.statuses[slot] = status;
      this.counts[slot] = counts[i]!;
      this.spans[slot * 2] = offset + spans[i * 2]!;
      this.spans[slot * 2 + 1] = offset + spans[i * 2 + 1]!;
    }
    for (const memory of [bytes, spans, counts]) giveBack(memory);
  }

  setProblem(slot: number, problem: RecordError | SourceError): void {
    this.statuses[slot] = problem instanceof RecordError ? Status.refused : Status.failed;
    this.#problems ??= new Map();
    this.#problems.set(slot, problem);
  }

  markFetched(slots: Iterable<number>): void {
    this.fetchedSlots ??= new Set();
    for (const slot of slots) this.fetchedSlots.add(slot);
  }

  /** Discards a slot's answer, so that the slot is `waiting` again. */
  withdraw(slot: number): void {
    this.statuses[slot] = Status.waiting;
    this.counts[slot] = 0;
    this.spans.fill(0, slot * 2, slot * 2 + 2);
  }

  problemAt(slot: number): RecordError | SourceError | undefined {
    return this.#problems?.get(slot);
  }

  /** Whether a slot's row is an object, and not packed. */
  holdsObjectAt(slot: number): boolean {
    return this.#rows?.[slot] !== undefined;
  }

  /** Returns a slot's row. The slot must have one. */
  rowAt(slot: number): Row {
    const { bytes, spans, counts } = this;
    return this.#rows?.[slot] ?? new Row(byteStringAt(bytes, spans[slot * 2]!, spans[slot * 2 + 1]!), counts[slot]);
  }

  /** Returns the buffers to the pool. No row may be read afterwards. */
  release(): void {
    for (const memory of [this.bytes, this.spans, this.counts]) giveBack(memory);
  }

  #pack(slots: readonly number[], rows: readonly HeldRow[]): void {
    const { spans } = this;
    const shared = new Map<HeldRow, number>();
    const texts: ByteString[] = [];
    let length = this.bytes.length;
    for (let i = 0; i < slots.length; i++) {
      const json = getRowJson(rows[i]!);
      const isShared = json.length >= SHARED_ROW_BYTES;
      const start = (isShared ? shared.get(rows[i]!) : undefined) ?? length;
      if (start === length) {
        if (isShared) shared.set(rows[i]!, start);
        texts.push(json);
        length += json.length;
      }
      spans[slots[i]! * 2] = start;
      spans[slots[i]! * 2 + 1] = start + json.length;
    }
    const offset = this.bytes.length;
    this.#extend(length - offset).write(texts.join(""), offset, "latin1");
  }

  /** Grows `bytes`. Spare capacity is reserved, because rows arrive in several calls. */
  #extend(extra: number): Buffer {
    if (this.#writer === undefined) {
      this.#writer = new ByteWriter(Math.ceil((this.bytes.length + extra) * 1.5));
      this.#writer.copy(this.bytes);
      giveBack(this.bytes);
    }
    this.#writer.reserve(extra);
    this.#writer.length += extra;
    this.bytes = this.#writer.written();
    return this.bytes;
  }
}
