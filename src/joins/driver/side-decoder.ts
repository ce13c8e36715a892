// Decodes a batch of text into the events of a join's side: validates them, and extracts their keys and times.

import { ByteWriter } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import type { Limits } from "../../base/memory-budget.js";
import { borrowFloats, giveBack } from "../../base/pool.js";
import type { TimeReader } from "../../base/time/reader.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { ChangeDecoder } from "../../formats/cdc/registry.js";
import { frameSpans } from "../../formats/json/framing.js";
import { type ValidatedObjects, validateObjects } from "../../formats/json/validation.js";
import { Columns } from "../../formats/rows/columns.js";
import { fillProbe } from "../../kernel/keys.js";
import { Flag, spansAt, WHOLE } from "../../kernel/scanner.js";
import type { InputBatch } from "../../model/batch.js";
import type { KeyShape, Keys } from "../../model/key.js";
import { Probe } from "../../model/probe.js";
import { findFrame, Op, type Rows } from "../../model/row.js";
import { HAS_KEY } from "../../model/status.js";
import type { SideEvents } from "../strategies/strategy.js";

export interface SideSchema {
  /** The key's paths, or the names of a CSV's columns. */
  readonly by: readonly string[];
  /** Without a `field`, the time is the timestamp of the event's record. */
  readonly time: { readonly field: string | undefined; readonly reader: TimeReader } | undefined;
  /** Set if the side is a change log. */
  readonly changes: { readonly decode: ChangeDecoder; readonly key: readonly string[] } | undefined;
  /** Whether results include the key, as a cogroup's do. */
  readonly includesKey: boolean;
}

export interface DecodedEvents extends SideEvents {
  /** Returns the index in the input batch of the record that an event came from. */
  recordOf(event: number): number;
  release(): void;
}

const UNCHANGED_VALUE = new RecordError(
  "invalid-event",
  "It omits a large (TOAST) value that did not change. Give the table REPLICA IDENTITY FULL.",
);

export class SideDecoder {
  readonly #columns: Columns;
  readonly #keyShape: KeyShape;

  constructor(
    private readonly schema: SideSchema,
    private readonly limits: Limits,
  ) {
    const { by, time } = schema;
    this.#columns = new Columns([...by, ...(time?.field === undefined ? [] : [time.field])]);
    const normalizers = by.map(() => undefined);
    this.#keyShape = { columns: by, normalizers, match: "exact", maxBytes: limits.maxKeyBytes };
  }

  /** Decodes a batch. The events may point into the batch's own bytes. */
  read({ batch, records }: Pick<InputBatch<ByteBatch>, "batch" | "records">): DecodedEvents {
    const { by, includesKey } = this.schema;
    const { origins, pendingValidation } = batch;
    const changes = this.schema.changes?.decode(
      { ...frameSpans(batch.bytes, batch.spans, Infinity), faults: pendingValidation.faults },
      { locate: () => "a change" },
    );
    const given = changes ?? { bytes: batch.bytes, spans: batch.spans, faults: pendingValidation.faults };
    const columns = this.#columns;
    const validation = { scanner: columns, maxDepth: this.limits.maxDepth, compactIf: Flag.multiline };
    const { bytes, tape, faults } = validateObjects(given, validation);
    const count = given.spans.length / 2;
    const parts = by.map((_, column) => columns.copySpans(tape, column));
    const probe = fillProbe(new Probe(count, this.#keyShape, by), bytes, parts);
    if (changes !== undefined) this.#checkChanges(changes, faults);
    for (const [event, fault] of probe.faults ?? [])
      if (!faults.has(event) && !isRemoval(changes, event)) faults.set(event, fault);
    const recordOf = (event: number): number => origins[changes ? findFrame(changes, event) : event]!;
    const times = this.#readTimes({ bytes, tape, faults }, changes, (event) => records?.timestamps[recordOf(event)]);
    const primaryKeys = changes && { bytes: changes.keys.bytes, bounds: changes.keys.bounds };
    const tags = primaryKeys ?? (includesKey ? formatKeys(bytes, parts) : undefined);
    const spans = spansAt(tape, WHOLE);
    for (const memory of [tape.words, ...parts]) giveBack(memory);
    return {
      count,
      bytes,
      spans,
      keys: { bytes: probe.bytes, bounds: probe.bounds },
      statuses: probe.statuses,
      times,
      faults,
      tags,
      ops: changes?.ops,
      recordOf,
      release() {
        probe.release();
        for (const memory of [spans, times, tags?.bytes]) if (memory) giveBack(memory);
      },
    };
  }

  #checkChanges({ keys, ops, details }: Rows, faults: Map<number, RecordError>): void {
    for (const [change, status] of keys.statuses.entries()) {
      if (details?.[change]?.unchangedColumns !== undefined) faults.set(change, UNCHANGED_VALUE);
      const needsKey = ops![change] !== Op.truncate && ops![change] !== Op.none;
      if (status === HAS_KEY || !needsKey || faults.has(change)) continue;
      const key = this.schema.changes!.key.join(" or no ");
      faults.set(change, new RecordError("invalid-key", `The change has no ${key}, its side's key.`));
    }
  }

  #readTimes(
    { bytes, tape, faults }: ValidatedObjects,
    changes: Rows | undefined,
    timestampOf: (event: number) => number | undefined,
  ): Float64Array | undefined {
    if (this.schema.time === undefined) return undefined;
    const { field, reader } = this.schema.time;
    const times = borrowFloats(tape.words.length / tape.stride);
    for (let event = 0; event < times.length; event++) {
      const cell = field === undefined ? 0 : this.#columns.cellOf(tape, event, this.schema.by.length);
      const time =
        field === undefined
          ? reader.fromTimestamp(timestampOf(event))
          : reader.fromJson(bytes, tape.words[cell]!, tape.words[cell + 1]!);
      times[event] = typeof time === "number" ? time : Number.NaN;
      if (typeof time !== "number" && !faults.has(event) && !isRemoval(changes, event)) faults.set(event, time);
    }
    return times;
  }
}

/** Returns whether a change adds no row. Such a change needs neither a join key nor a time. */
function isRemoval(changes: Rows | undefined, change: number): boolean {
  const op = changes?.ops?.[change];
  return op === Op.delete || op === Op.truncate || op === Op.none;
}

/** Returns each event's key as the event spells it: a single JSON value, or an array of them. */
function formatKeys(bytes: Buffer, parts: readonly Uint32Array[]): Keys {
  const count = parts[0]!.length / 2;
  const out = new ByteWriter(count * 16);
  const bounds = new Uint32Array(count + 1);
  for (let event = 0; event < count; event++) {
    for (const [i, spans] of parts.entries()) {
      if (parts.length > 1) out.text(i === 0 ? "[" : ",");
      if (spans[event * 2 + 1] === 0) out.text("null");
      else out.slice(bytes, spans[event * 2]!, spans[event * 2 + 1]!);
    }
    if (parts.length > 1) out.text("]");
    bounds[event + 1] = out.length;
  }
  return { bytes: out.written(), bounds };
}
