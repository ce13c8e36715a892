// Where each row of a change log is held, by its primary key, which is its record's tag.
//
// A row that is taken out leaves a hole in its line, since closing the gap would make each change of a large key cost
// as much as all its rows. The line's spare word counts the holes, and they are closed together once they are half of it.
import { KeyIndex } from "../../state/memory/key-index.js";
import type { Side } from "../strategies/strategy.js";
import type { JoinState } from "./join-state.js";

/** A node has a row's time, its key and its record. */
const [KEY, RECORD, OWN_WORDS] = [2, 3, 4];

export class PrimaryKeys {
  readonly #index: KeyIndex;

  constructor(
    private readonly state: JoinState,
    private readonly side: Side,
  ) {
    this.#index = new KeyIndex(state.heap, OWN_WORDS);
  }

  note(key: number, timeMs: number, record: number): void {
    const { heap, records } = this.state;
    // A copy, since making the node may move the memory.
    const node = this.#index.ensure(Buffer.from(records.tagOf(record)));
    const { words, floats } = heap.kernel;
    floats[node / 8] = timeMs;
    words[node / 4 + KEY] = key;
    words[node / 4 + RECORD] = record;
  }

  /** For a row, or with 0 a hole, that leaves the front of its line. */
  forget(record: number, key: number): void {
    const { state } = this;
    if (record === 0) state.heap.kernel.words[state.spareOf(key, this.side)]!--;
    else this.#index.remove(this.#index.find(state.records.tagOf(record)));
  }

  /** Takes a row out of its line, if it is held. */
  take(tag: Buffer): { readonly key: number; readonly timeMs: number; readonly record: number } | undefined {
    const node = this.#index.find(tag);
    if (node === 0) return undefined;
    const { state, side } = this;
    const { lines } = state;
    const { words, floats } = state.heap.kernel;
    const [timeMs, key, record] = [floats[node / 8]!, words[node / 4 + KEY]!, words[node / 4 + RECORD]!];
    const line = state.lineOf(key, side);
    let position = lines.countBefore(line, timeMs);
    while (state.recordAt(key, side, position) !== record) position++;
    lines.vacate(lines.itemAt(line, position));
    if (++words[state.spareOf(key, side)]! * 2 > lines.countOf(line)) {
      words[state.spareOf(key, side)] = 0;
      lines.closeHoles(line);
    }
    this.#index.remove(node);
    return { key, timeMs, record };
  }

  /** In descending order. */
  all(): Buffer[] {
    return Array.from(this.#index.nodes(), (node) => Buffer.from(this.#index.keyOf(node))).sort((a, b) => b.compare(a));
  }

  adopt(key: number): void {
    const { state, side } = this;
    for (let at = 0; at < state.countOf(key, side); at++)
      this.note(key, state.timeAt(key, side, at), state.recordAt(key, side, at));
  }
}
