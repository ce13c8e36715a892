import { Byte, type ByteString, ByteWriter, type Spans } from "../base/bytes.js";
import type { Caller } from "../base/caller.js";
import { formatDecimal, parseDecimal } from "../base/decimal.js";
import { RecordError } from "../base/errors.js";
import { describeKind } from "../base/json.js";
import { borrowFloats, borrowWords, giveBack } from "../base/pool.js";
import type { PartitionWatermark } from "../base/time/watermark.js";
import { formatSize } from "../base/units.js";
import { type Key, type KeyShape, type Keys, keyAt, PART_SEPARATOR, removePadding } from "./key.js";
import { HAS_KEY, Status } from "./status.js";

/** The time of a slot that requests the latest known version. */
export const LATEST = Infinity;

/** The keys that the kernel has copied, as they need no decoding. Their slots are `HAS_KEY`; absent keys, `noKey`. */
export interface FastPathKeys extends Keys {
  readonly statuses: Uint8Array;
  /** Whether every slot has one of those two statuses, so that nothing is left to decode. */
  readonly isComplete: boolean;
}

/**
 * The keys of a batch, packed as bytes. A slot is one key to look up: there is one for each event or, if `by` has a
 * wildcard, one for each element of the array.
 *
 * The creator calls `addJson` or `addValues` once, and may add
 * times, watermarks and callers. Tables only read a probe. All events and rows get their keys here, so that they agree.
 */
export class Probe {
  /** Each slot's status is `HAS_KEY`, `noKey` or `refused`. */
  readonly statuses: Uint8Array;
  /** Slot `i`'s key lies between `bounds[i]` and `bounds[i + 1]`. */
  readonly bounds: Uint32Array;
  /** Set if the slots belong to requests. */
  findCaller: ((slot: number) => Caller) | undefined;
  #faults: Map<number, RecordError> | undefined;
  #isFromText = false;
  #times: Float64Array | undefined;
  #watermarks: Float64Array | undefined;
  readonly #writer: ByteWriter;
  #slot = 0;
  #part = 0;

  /** `names` says where each part comes from, for messages. */
  constructor(
    readonly count: number,
    readonly shape: KeyShape,
    private readonly names: readonly string[],
  ) {
    this.statuses = new Uint8Array(count);
    this.bounds = borrowWords(count + 1).fill(0, 0, 1);
    this.#writer = new ByteWriter(count * 16);
  }

  /** Why each `refused` slot has no key. */
  get faults(): ReadonlyMap<number, RecordError> | undefined {
    return this.#faults;
  }

  /** Whether the keys came from text, whose batch will read its rows as bytes. */
  get isFromText(): boolean {
    return this.#isFromText;
  }

  /** With `asOf`, each slot's time. */
  get times(): Float64Array | undefined {
    return this.#times;
  }

  /** If the slots come from a stream, the stream's watermark when each slot arrived. */
  get watermarks(): Float64Array | undefined {
    return this.#watermarks;
  }

  get bytes(): Buffer {
    return this.#writer.written();
  }

  /** Returns a view of a slot's key. */
  bytesAt(slot: number): Buffer {
    return this.#writer.bytes.subarray(this.bounds[slot], this.bounds[slot + 1]);
  }

  keyAt(slot: number): Key {
    return keyAt(this.#writer.bytes, this.bounds[slot]!, this.bounds[slot + 1]!);
  }

  keysAt(slots: readonly number[]): Key[] {
    const { bounds } = this;
    const { bytes } = this.#writer;
    const keys = new Array<Key>(slots.length);
    for (let i = 0; i < slots.length; i++) keys[i] = keyAt(bytes, bounds[slots[i]!]!, bounds[slots[i]! + 1]!);
    return keys;
  }

  keyedSlots(): number[] {
    const { statuses } = this;
    const slots = new Array<number>(statuses.length);
    let count = 0;
    for (let slot = 0; slot < statuses.length; slot++) if (statuses[slot] === HAS_KEY) slots[count++] = slot;
    slots.length = count;
    return slots;
  }

  /** Returns a new probe with only these slots, which must all have keys. */
  select(slots: readonly number[]): Probe {
    const { bounds } = this;
    const selected = new Probe(slots.length, this.shape, this.names);
    selected.#isFromText = this.#isFromText;
    const pick = (all: Float64Array | undefined) => all && Float64Array.from(slots, (slot) => all[slot]!);
    const { findCaller } = this;
    selected.findCaller = findCaller && ((slot) => findCaller(slots[slot]!));
    selected.#times = pick(this.#times);
    selected.#watermarks = pick(this.#watermarks);
    for (const slot of slots) {
      selected.#writer.slice(this.#writer.bytes, bounds[slot]!, bounds[slot + 1]!);
      selected.#endSlot();
    }
    return selected;
  }

  /** Returns a probe without the trailing spaces of some key columns, or this probe if no key has a space. */
  withoutPadding(columns: readonly number[] = []): Probe {
    if (columns.length === 0 || !this.bytes.includes(Byte.space)) return this;
    const { count } = this;
    const trimmed = new Probe(count, this.shape, this.names);
    [trimmed.#faults, trimmed.#isFromText] = [this.#faults, this.#isFromText];
    [trimmed.#times, trimmed.#watermarks] = [this.#times, this.#watermarks];
    trimmed.findCaller = this.findCaller;
    trimmed.statuses.set(this.statuses);
    for (let slot = 0; slot < count; slot++) {
      trimmed.#writer.byteString(String(removePadding(this.keyAt(slot), columns)) as ByteString);
      trimmed.#endSlot();
    }
    return trimmed;
  }

  /** Returns the buffers to the pool. No key may be read afterwards. */
  release(): void {
    for (const memory of [this.bounds, this.#writer.bytes, this.#times, this.#watermarks]) if (memory) giveBack(memory);
  }

  /** Adds keys from spans of valid JSON, which are empty for absent values. Keys in `fastPath` are only copied. */
  addJson(bytes: Buffer, parts: readonly Spans[], fastPath: FastPathKeys): this {
    this.#isFromText = true;
    if (fastPath.isComplete) {
      this.statuses.set(fastPath.statuses);
      this.bounds.set(fastPath.bounds);
      this.#writer.copy(fastPath.bytes);
      return this;
    }
    for (let slot = 0; slot < this.count; slot++) {
      if (fastPath.statuses[slot] === HAS_KEY)
        this.#writer.slice(fastPath.bytes, fastPath.bounds[slot]!, fastPath.bounds[slot + 1]!);
      else for (const spans of parts) this.#addJsonPart(bytes, spans[slot * 2]!, spans[slot * 2 + 1]!);
      this.#endSlot();
    }
    return this;
  }

  addValues(parts: readonly (readonly unknown[])[]): this {
    while (this.#slot < this.count) {
      for (const values of parts) this.#addValue(values[this.#slot]);
      this.#endSlot();
    }
    return this;
  }

  /** Sets the time of each slot that has a key. A slot whose time is invalid becomes `refused`. */
  addTimes(readTime: (slot: number) => number | RecordError): this {
    const { statuses } = this;
    const times = borrowFloats(this.count);
    for (let slot = 0; slot < times.length; slot++) {
      const time = statuses[slot] === HAS_KEY ? readTime(slot) : -Infinity;
      if (typeof time !== "number") this.#setFault(slot, time);
      times[slot] = typeof time === "number" ? time : -Infinity;
    }
    this.#times = times;
    return this;
  }

  /** Advances a watermark slot by slot and records its value at each, so that no answer depends on batch size. */
  addWatermarks(input: PartitionWatermark): void {
    const times = this.#times!;
    const watermarks = borrowFloats(times.length);
    for (let slot = 0; slot < times.length; slot++) {
      watermarks[slot] = input.watermarkMs;
      input.observe(times[slot]!);
    }
    this.#watermarks = watermarks;
  }

  #addJsonPart(bytes: Buffer, start: number, end: number): void {
    const first = bytes[start]!;
    if (start === end || first === Byte.null) this.#markAbsent();
    else if (first === Byte.quote) this.#addText(decodeString(bytes, start, end));
    else if (first <= Byte.nine) this.#addNumber(bytes.toString("latin1", start, end));
    else if (first === Byte.openObject) this.#addValue({});
    else if (first === Byte.openArray) this.#addValue([]);
    else this.#addText(bytes.toString("latin1", start, end));
  }

  #addValue(value: unknown): void {
    if (value === undefined || value === null) this.#markAbsent();
    else if (typeof value === "string") this.#addText(value);
    else if (typeof value === "boolean") this.#addText(String(value));
    else if (typeof value === "bigint" || Number.isSafeInteger(value)) this.#append(String(value));
    else if (typeof value === "number") this.#addNumber(String(value));
    else this.#refuse(`is ${describeKind(value)}, and a key must be a string, a number or a boolean`);
  }

  #endSlot(): void {
    const start = this.bounds[this.#slot]!;
    if (this.#writer.length - start > this.shape.maxBytes) this.#refuseLength();
    if (this.statuses[this.#slot] !== HAS_KEY) this.#writer.length = start;
    this.bounds[++this.#slot] = this.#writer.length;
    this.#part = 0;
  }

  #addNumber(spelling: string): void {
    const decimal = parseDecimal(spelling);
    const text = decimal && formatDecimal(decimal, this.shape.maxBytes);
    // NaN and Infinity are not decimals. They count as absent, since JSON writes them as null.
    if (decimal === undefined) this.#markAbsent();
    else if (text === undefined) this.#refuseLength();
    else this.#append(text);
  }

  #addText(text: string): void {
    if (text.isWellFormed()) this.#append(this.shape.normalizers[this.#part]?.(text) ?? text);
    else this.#refuse("is not well-formed Unicode: it holds half of a surrogate pair");
  }

  #append(text: string): void {
    if (this.#part++ > 0) this.#writer.byte(PART_SEPARATOR);
    this.#writer.text(text);
  }

  #markAbsent(): void {
    if (this.statuses[this.#slot] === HAS_KEY) this.statuses[this.#slot] = Status.noKey;
    this.#part++;
  }

  #refuseLength(): void {
    const limit = formatSize(this.shape.maxBytes);
    this.#refuse(`is longer than ${limit}. Raise limits.maxKeyBytes if that is intended`, this.names.join(", "));
  }

  #refuse(reason: string, name = this.names[this.#part]): void {
    this.#setFault(this.#slot, new RecordError("invalid-key", `The key at ${name} ${reason}.`));
    this.#part++;
  }

  #setFault(slot: number, fault: RecordError): void {
    this.statuses[slot] = Status.refused;
    this.#faults ??= new Map();
    this.#faults.set(slot, fault);
  }
}

function decodeString(bytes: Buffer, start: number, end: number): string {
  const content = bytes.toString("utf8", start + 1, end - 1);
  return content.includes("\\") ? JSON.parse(`"${content}"`) : content;
}
