import { Byte, ByteWriter, type Spans } from "../base/bytes.js";
import { type Reject, SidejoinError } from "../base/errors.js";
import { giveBack } from "../base/pool.js";
import { formatSize } from "../base/units.js";
import { Splicer } from "../kernel/splicer.js";

/** A request's results would take too much memory. */
export class ResultsTooLargeError extends SidejoinError {}

const MAX_BYTES = 2 ** 28;
const MARKS = Buffer.from("[,]");
const NULL = Buffer.from("null");

/** One JSON value for each event or key of a request, gathered in any order. One that gets none is `null`. */
export class RequestResults {
  readonly rejects = new Map<number, Reject>();
  /** What fails the request as a whole, such as an outage. */
  failure: SidejoinError | undefined;
  readonly #text: ByteWriter;
  readonly #spans: Spans;

  /** With `asLists`, a position's lines make an array. Without, it has one at most. */
  constructor(
    readonly count: number,
    private readonly capacity: number,
    private readonly asLists = false,
  ) {
    this.#text = new ByteWriter(0);
    this.#spans = new Uint32Array(count * 2);
  }

  get sizeBytes(): number {
    return this.#text.length;
  }

  /** Makes it a failure if the values come to this much, and that is too much. */
  checkSize(sizeBytes: number): void {
    if (sizeBytes > MAX_BYTES)
      this.failure ??= new ResultsTooLargeError(`The results pass ${formatSize(MAX_BYTES)}. Ask for less at once.`);
  }

  /** Copies a text in, and returns the offset from which `place` is to count within it. */
  add(text: Uint8Array): number {
    // Not before, so that a request which waits holds only its body.
    if (this.sizeBytes === 0) this.#text.reserve(this.capacity);
    this.#text.copy(text);
    return this.#text.length - text.length;
  }

  /** Gives a position a line of what was added. Its lines must follow one another. */
  place(position: number, start: number, end: number): void {
    const spans = this.#spans;
    if (spans[position * 2 + 1] === 0) spans[position * 2] = start;
    else this.#text.bytes[start - 1] = Byte.comma;
    spans[position * 2 + 1] = end;
  }

  isNull(position: number): boolean {
    return this.#spans[position * 2 + 1] === 0 && !this.rejects.has(position);
  }

  /** It is good until `release`. */
  valueAt(position: number): Buffer {
    const reject = this.rejects.size > 0 ? this.rejects.get(position) : undefined;
    if (reject !== undefined) return Buffer.from(JSON.stringify(reject));
    const value = this.#text.bytes.subarray(this.#spans[position * 2], this.#spans[position * 2 + 1]);
    if (value.length === 0) return NULL;
    return this.asLists ? Buffer.concat([Buffer.of(Byte.openArray), value, Buffer.of(Byte.closeArray)]) : value;
  }

  /** All values as one JSON array, in a borrowed buffer that the caller owns. */
  toArray(): Buffer {
    const spans = this.#spans;
    const splicer = new Splicer();
    splicer.addSource(this.#text.written());
    const marks = splicer.addSource(MARKS);
    for (let position = 0; position < this.count; position++) {
      splicer.copy(marks + Math.min(position, 1), marks + Math.min(position, 1) + 1);
      const isPlain = spans[position * 2 + 1] !== 0 && !this.asLists;
      if (isPlain) splicer.copy(spans[position * 2]!, spans[position * 2 + 1]!);
      else {
        const value = this.valueAt(position);
        const start = splicer.addSource(value);
        splicer.copy(start, start + value.length);
      }
    }
    if (this.count === 0) splicer.copy(marks, marks + 1);
    splicer.copy(marks + 2, marks + 3);
    return splicer.finish();
  }

  release(): void {
    giveBack(this.#text.bytes);
  }
}
