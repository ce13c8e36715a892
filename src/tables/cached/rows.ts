import { Failure, type Outcome } from "../../cache/load.js";
import type { LoadingCache } from "../../cache/loading-cache.js";
import { Answers } from "../../core/answers.js";
import type { ByteString } from "../../core/bytes.js";
import { type Fault, SourceError } from "../../core/errors.js";
import type { Json } from "../../core/json.js";
import type { Key } from "../../core/key.js";
import type { Probe } from "../../core/probe.js";
import { type HeldRow, jsonOf, Row, rowOf } from "../../core/row.js";
import { Status } from "../../core/status.js";
import type { ReadOptions, Reply } from "../../core/table.js";
import type { RowRules, TableSpec } from "../row-rules.js";
import type { Entries } from "./cached.js";
import { heldRowAt, matchRows, textAt } from "./matching.js";

/** The keys of one probe. Each list has an item for each of them. */
interface Asked {
  readonly answers: Answers;
  readonly slots: readonly number[];
  readonly keys: readonly Key[];
  readonly outcomes: readonly Outcome<HeldRow>[];
}

interface Answered {
  readonly slots: number[];
  readonly rows: HeldRow[];
}

/** The entries of a table without versions: a key's row or, with `many`, its rows. */
export class CachedRows implements Entries<HeldRow> {
  /** Once it has, each row is cached in a form that is parsed only once. */
  #hasObjectReaders = false;

  constructor(
    private readonly spec: TableSpec,
    private readonly rules: RowRules,
  ) {}

  get(cache: LoadingCache<Key, HeldRow>, probe: Probe, { onAnswer, doubtsMisses }: ReadOptions): Answers {
    const answers = new Answers(probe);
    const slots = probe.waitingSlots();
    if (!probe.isFromText) this.#hasObjectReaders = true;
    const keys = slots.map((slot) => probe.keyAt(slot));
    const { outcomes, hits, waits } = cache.getAll(keys, doubtsMisses ? (row) => row !== undefined : undefined);
    const asked = { answers, slots, keys, outcomes };
    answer(cache, asked, hits);
    for (const wait of waits) {
      void wait.then((positions) => {
        answer(cache, asked, positions);
        onAnswer();
      });
    }
    return answers;
  }

  prepare(keys: readonly Key[]): { read(reply: Reply): Outcome<HeldRow>[] } {
    return {
      read: (reply) => matchRows(keys, reply, this.spec, this.rules, (key, found) => this.#entryOf(key, found, reply)),
    };
  }

  sizeOf(row: HeldRow): number {
    return jsonOf(row).length;
  }

  jsonOf(row: HeldRow): Json {
    return rowOf(row).value;
  }

  #entryOf(key: Key, found: readonly number[], { rows }: Reply): HeldRow | undefined {
    if (found.length === 0) return undefined;
    if (this.spec.many) {
      const texts = found.map((row) => textAt(rows, row));
      const sorted = this.spec.order?.(texts).map((i) => texts[i]!) ?? texts;
      return new Row(`[${sorted.join()}]` as ByteString, texts.length);
    }
    if (found.length > 1) this.rules.onRepeat(key);
    return heldRowAt(rows, found[found.length - 1]!, this.#hasObjectReaders);
  }
}

function answer(
  cache: LoadingCache<Key, HeldRow>,
  { answers, slots, keys, outcomes }: Asked,
  positions: readonly number[],
): void {
  const found: Answered = { slots: [], rows: [] };
  const stale: Answered = { slots: [], rows: [] };
  for (const i of positions) {
    const slot = slots[i]!;
    const outcome = outcomes[i];
    if (outcome === undefined) answers.statuses[slot] = Status.missing;
    else if (!(outcome instanceof Failure)) found.slots[found.rows.push(outcome) - 1] = slot;
    else {
      const old = outcome.error instanceof SourceError ? cache.getStale(keys[i]!) : undefined;
      if (old === undefined) answers.setProblem(slot, outcome.error as Fault | SourceError);
      else stale.slots[stale.rows.push(old) - 1] = slot;
    }
  }
  if (found.slots.length > 0) answers.setRows(found.slots, Status.found, found.rows);
  if (stale.slots.length > 0) answers.setRows(stale.slots, Status.stale, stale.rows);
}
