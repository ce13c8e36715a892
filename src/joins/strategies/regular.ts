import { Op } from "../../model/row.js";
import { HAS_KEY } from "../../model/status.js";
import { Expiry, type SideLifetime } from "../state/expiry.js";
import type { JoinState } from "../state/join-state.js";
import { PrimaryKeys } from "../state/primary-keys.js";
import type { JoinHow } from "./options.js";
import {
  getOuterSides,
  type JoinStrategy,
  LEFT,
  otherSide,
  RIGHT,
  SIDES,
  type Side,
  type SideEvents,
} from "./strategy.js";

/** Rows of a change log that have no join key are held under these, which no text spells, until they are retracted. */
const NO_KEYS = [Buffer.of(0xfe, LEFT), Buffer.of(0xfe, RIGHT)] as const;

/**
 * SQL's join of two tables, kept up to date: applying its inserts and deletes gives the join of all that has come. Each
 * record counts its partners, so it knows when its result with `null` is to be retracted, or given again.
 */
export class RegularJoin implements JoinStrategy {
  readonly #isOuter: readonly [boolean, boolean];
  readonly #ttlMs: number;
  readonly #expiry: Expiry;
  /** By side, if it is a change log. */
  readonly #primaries: readonly (PrimaryKeys | undefined)[];
  /** The primary keys that a truncate has yet to retract, the last first. */
  #doomed: { readonly side: Side; readonly tags: Buffer[] } | undefined;

  constructor(
    private readonly state: JoinState,
    { how, ttl = Infinity }: { readonly how: JoinHow; readonly ttl?: number | undefined },
    changing: readonly boolean[],
  ) {
    this.#isOuter = getOuterSides(how);
    this.#ttlMs = ttl;
    this.#primaries = SIDES.map((side) => (changing[side] ? new PrimaryKeys(state, side) : undefined));
    const lifeOf = (side: Side): SideLifetime => ({
      reachMs: ttl,
      // A row that can change is needed for its own retraction too.
      horizonMs: () => (changing[side] ? state.watermarkMs : state.watermarks[otherSide(side)]!),
      onExpired: (record, key) => this.#primaries[side]?.forget(record, key),
    });
    this.#expiry = new Expiry(state, [lifeOf(LEFT), lifeOf(RIGHT)]);
  }

  add(side: Side, events: SideEvents, event: number, timeMs: number): void {
    const { outcomes, results } = this.state;
    const { ops, tags } = events;
    const op = ops === undefined ? Op.upsert : ops[event];
    const listed = results.counts.listed;
    if (op === Op.truncate) this.#doomed = { side, tags: this.#primaries[side]!.all() };
    else if (ops !== undefined) this.#retract(side, tags!.bytes.subarray(tags!.bounds[event], tags!.bounds[event + 1]));
    if (op !== Op.delete && op !== Op.truncate) this.#insert(side, events, event, timeMs);
    else if (results.counts.listed > listed || this.#doomed?.tags.length) outcomes.processed++;
    else outcomes.filtered++;
  }

  settle(): boolean {
    while (this.#doomed?.tags.length) {
      if (this.state.results.isFull) return false;
      this.#retract(this.#doomed.side, this.#doomed.tags.pop()!);
    }
    return this.#expiry.settle();
  }

  nextDueMs(): number {
    return this.#expiry.nextDueMs();
  }

  adopt(key: number): void {
    for (const primaries of this.#primaries) primaries?.adopt(key);
    this.#expiry.adopt(key);
  }

  #insert(side: Side, events: SideEvents, event: number, timeMs: number): void {
    const { state } = this;
    const primaries = this.#primaries[side];
    const hasKey = events.statuses[event] === HAS_KEY;
    const isKept = (hasKey || primaries !== undefined) && this.#expiry.keeps(side, timeMs);
    const record = state.records.create(events, event);
    const key = hasKey ? state.keyOf(events, event, isKept) : isKept ? state.keys.ensure(NO_KEYS[side]) : 0;
    if (key !== 0) state.records.addPartners(record, this.#meet(key, side, timeMs, record, 1));
    this.#pad(side, record, state.results.texts.insert);
    if (!isKept) return void state.records.discard(record);
    this.#expiry.hold(key, side, timeMs, record);
    primaries?.note(key, timeMs, record);
  }

  #retract(side: Side, tag: Buffer): void {
    const row = this.#primaries[side]!.take(tag);
    if (row === undefined) return;
    const { key, timeMs, record } = row;
    this.#meet(key, side, timeMs, record, -1);
    this.#pad(side, record, this.state.results.texts.delete);
    this.state.release(side, record);
    this.#expiry.review(key, side);
  }

  /** Lists the results of a row that comes, or with -1 that goes, with each of its partners. It gives their number. */
  #meet(key: number, side: Side, timeMs: number, record: number, change: 1 | -1): number {
    const { state } = this;
    const { lines, records, results } = state;
    const { texts } = results;
    const other = otherSide(side);
    const line = state.lineOf(key, other);
    const end = lines.countUpTo(line, timeMs + this.#ttlMs);
    let count = 0;
    for (let at = lines.countBefore(line, timeMs - this.#ttlMs); at < end; at++) {
      const partner = state.recordAt(key, other, at);
      if (partner === 0) continue;
      if (change === 1) this.#pad(other, partner, texts.delete);
      results.add(side, record, partner, change === 1 ? texts.insert : texts.delete);
      records.addPartners(partner, change);
      if (change === -1) this.#pad(other, partner, texts.insert);
      count++;
    }
    return count;
  }

  /** Lists the result with `null` of a row that has one. */
  #pad(side: Side, record: number, ending: number): void {
    const { records, results } = this.state;
    if (this.#isOuter[side] && records.partnersOf(record) === 0) results.add(side, record, 0, ending);
  }
}
