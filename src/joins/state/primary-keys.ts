// An index from the primary key of a change log's row, which is its record's tag, to where the row is held.
//
// A removed row leaves a hole in its list, since closing the gap would make each change of a large key cost as much as
// all its rows. The list's spare word counts the holes, which are closed together once they are over half of it.
import { KeyIndex } from "../../state/memory/key-index.js";
import type { Side } from "../strategies/strategy.js";
import type { JoinState } from "./join-state.js";

/** A node has a row's time as a double, and then a word each for its join key and its record. */
const [KEY, RECORD, OWN_WORDS] = [2, 3, 4];

export class PrimaryKeys {
  readonly #index: KeyIndex;

  constructor(
    private readonly state: JoinState,
    private readonly side: Side,
  ) {
    this.#index = new KeyIndex(state.allocator, OWN_WORDS);
  }

  add(key: number, timeMs: number, record: number): void {
    const { allocator, records } = this.state;
    // Copy the tag, since allocating the node may move the memory.
    const node = this.#index.ensure(Buffer.from(records.tagOf(record)));
    const { words, floats } = allocator.kernel;
    floats[node / 8] = timeMs;
    words[node / 4 + KEY] = key;
    words[node / 4 + RECORD] = record;
  }

  /** Forgets a row that leaves the front of its list. The record is 0 for a hole. */
  forget(record: number, key: number): void {
    const { state } = this;
    if (record === 0) state.allocator.kernel.words[state.spareWordOf(key, this.side)]!--;
    else this.#index.remove(this.#index.find(state.records.tagOf(record)));
  }

  /** Removes a row from its list and returns it, if it is held. */
  take(tag: Buffer): { readonly key: number; readonly timeMs: number; readonly record: number } | undefined {
    const node = this.#index.find(tag);
    if (node === 0) return undefined;
    const { state, side } = this;
    const { lists } = state;
    const { words, floats } = state.allocator.kernel;
    const [timeMs, key, record] = [floats[node / 8]!, words[node / 4 + KEY]!, words[node / 4 + RECORD]!];
    const list = state.listOf(key, side);
    let position = lists.countBefore(list, timeMs);
    while (state.recordAt(key, side, position) !== record) position++;
    lists.vacate(lists.itemAt(list, position));
    if (++words[state.spareWordOf(key, side)]! * 2 > lists.countOf(list)) {
      words[state.spareWordOf(key, side)] = 0;
      lists.closeHoles(list);
    }
    this.#index.remove(node);
    return { key, timeMs, record };
  }

  /** Returns all primary keys, in descending order. */
  listDescending(): Buffer[] {
    return Array.from(this.#index.nodes(), (node) => Buffer.from(this.#index.keyOf(node))).sort((a, b) => b.compare(a));
  }

  onKeyRestored(key: number): void {
    const { state, side } = this;
    for (let at = 0; at < state.countOf(key, side); at++)
      this.add(key, state.timeAt(key, side, at), state.recordAt(key, side, at));
  }
}
