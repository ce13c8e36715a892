import assert from "node:assert";
import { NO_BYTES } from "../base/bytes.js";
import { RecordError } from "../base/errors.js";
import { FrameWriter } from "../formats/frames.js";
import { formatObject, type JsonMember, splitArray } from "../formats/json/text.js";
import { createTooLongError } from "../formats/json/validation.js";
import { createReplyTooLargeError, MAX_REPLY_BYTES } from "../io/net/replies.js";
import { formatKey, type Key, splitKey } from "../model/key.js";
import { Probe } from "../model/probe.js";
import type { Rows } from "../model/row.js";
import type { LookupResult } from "../model/source.js";
import { HAS_KEY, Status } from "../model/status.js";
import type { SourceContext } from "./context.js";

/**
 * Collects the rows of a lookup, or of one page of a scan. A key-value store, whose rows may not contain their own key,
 * passes that key with every row.
 */
export class ResultBuilder {
  readonly #frames = new FrameWriter(1 << 12);
  readonly #requestedKeys: Key[] = [];
  readonly #refused = new Map<Key, RecordError>();

  constructor(
    private readonly context: SourceContext,
    /** Returns the location of a key's row, for use in messages. */
    private readonly locate: (key: Key) => string = (key) => `the row with the key ${formatKey(key)}`,
  ) {}

  add(json: Buffer | string, key?: Key, fault?: RecordError): void {
    const { maxEventBytes } = this.context.runtime.limits;
    const { text } = this.#frames;
    const start = text.length;
    if (typeof json === "string") text.text(json);
    else text.copy(json);
    if (text.length > MAX_REPLY_BYTES) throw createReplyTooLargeError();
    const isTooLong = text.length - start > maxEventBytes;
    this.#frames.endFrame(1, fault ?? (isTooLong ? createTooLongError(maxEventBytes) : undefined));
    if (key !== undefined) this.#requestedKeys.push(key);
  }

  /** Adds a row, or each row of an array. */
  addOneOrMore(json: Buffer, key?: Key): void {
    for (const row of splitArray(json) ?? [json]) this.add(row, key);
  }

  get sizeBytes(): number {
    return this.#frames.text.length;
  }

  addMembers(members: readonly JsonMember[], key?: Key): void {
    this.add(formatObject(members), key);
  }

  addBad(problem: string | RecordError, key: Key): void {
    this.add(NO_BYTES, key, problem instanceof RecordError ? problem : new RecordError("lookup-failed", problem));
  }

  refuse(key: Key, fault: RecordError): void {
    this.#refused.set(key, fault);
  }

  /** Returns the names under which a store holds some keys. A key that has no valid name is refused. */
  encodeKeys(keys: readonly Key[], encode: (key: Key) => string | RecordError): { names: string[]; namedKeys: Key[] } {
    const names: string[] = [];
    const namedKeys: Key[] = [];
    for (const key of keys) {
      const name = encode(key);
      if (name instanceof RecordError) this.refuse(key, name);
      else {
        names.push(name);
        namedKeys.push(key);
      }
    }
    return { names, namedKeys };
  }

  toResult(): LookupResult {
    const requestedKeys = this.#requestedKeys.length > 0 ? this.#requestedKeys : undefined;
    const frames = this.#frames.finish();
    assert(
      requestedKeys === undefined || requestedKeys.length === frames.lines.length,
      "Only some rows came with their keys.",
    );
    const locate = (row: number): string => {
      const key = requestedKeys?.[row] ?? (rows.keys.statuses[row] === HAS_KEY ? rows.keys.keyAt(row) : undefined);
      return key === undefined ? "a row" : this.locate(key);
    };
    const rows: Rows = this.context.normalizer.normalize(frames, { requestedKeys, locate });
    return { rows, requestedKeys, refused: this.#refused };
  }

  /** Returns a page of a scan. A row stored under a key other than its own is left out, since no lookup finds it. */
  toPage(): Rows {
    const { rows, requestedKeys = [] } = this.toResult();
    const { keyShape } = this.context.normalizer;
    // The key of a range has its end too, which the key that it is stored under lacks.
    if (keyShape.match === "range") return rows;
    const parts = requestedKeys.map(splitKey);
    const stored = new Probe(parts.length, keyShape, keyShape.columns);
    stored.addValues(keyShape.columns.map((_, column) => parts.map((all) => all[column])));
    for (let row = 0; row < stored.count; row++) {
      if (stored.keyAt(row) !== rows.keys.keyAt(row)) rows.keys.statuses[row] = Status.noKey;
    }
    return rows;
  }
}
