// The byte path: events stay text from the input to the output, and no object is made for any of them.

import { Byte, ByteWriter, type Spans } from "../base/bytes.js";
import { getMessage, NO_RECORD_ERRORS, RecordError } from "../base/errors.js";
import { type Fields, parse, stringify } from "../base/json.js";
import { borrowWords, giveBack } from "../base/pool.js";
import { validateObjects } from "../formats/json/validation.js";
import { fillProbe } from "../kernel/keys.js";
import { ANY_DEPTH, Flag, spansAt, type Tape } from "../kernel/scanner.js";
import { splitArrays } from "../kernel/text.js";
import type { Batch, BatchScan, EventEditor, ProbeColumns, RejectEvent } from "../model/batch.js";
import { UNCHANGED } from "../model/batch.js";
import type { Column, StepOutput } from "../model/column.js";
import type { Probe } from "../model/probe.js";
import type { ArrayScope, ScanPlan, ScopedField } from "../model/scan-plan.js";
import { EVENT_SCOPE } from "../model/scan-plan.js";
import { ByteEditor } from "./byte-editor.js";
import { JsonColumn, mergeBuffers, pickColumn } from "./columns.js";
import { type EditPlan, EMPTY_EVENT, getEditPlan } from "./edit-plan.js";
import { findRoundedField, isCanonical, restringify } from "./restringify.js";
import { ScopeLayout } from "./scope-layout.js";
import { WriteValues } from "./write-values.js";

/** The errors found so far in events that no stage has validated yet, and the depth limit to apply. */
interface PendingValidation {
  readonly faults: ReadonlyMap<number, RecordError>;
  readonly maxDepth: number;
}

export const VALIDATED: PendingValidation = { faults: NO_RECORD_ERRORS, maxDepth: ANY_DEPTH };

/** Once a stage has made a batch, its `bytes` are NDJSON: each event and a line feed, and nothing else. */
export class ByteBatch implements Batch<ByteBatch> {
  constructor(
    readonly bytes: Buffer,
    readonly spans: Spans,
    readonly origins: Uint32Array,
    readonly pendingValidation = VALIDATED,
  ) {}

  get count(): number {
    return this.origins.length;
  }

  get sizeBytes(): number {
    return this.bytes.length;
  }

  scan(stage: ScanPlan): BatchScan<ByteBatch> {
    return new ByteScan(this, stage);
  }

  edit(onRounded?: (field: string) => void): EventEditor<ByteBatch> {
    return {
      read: (event) => parse(this.#decode(event)) as Fields,
      finish: (events, values, reject) =>
        this.#rewrite(events, (event) => {
          const original = this.#decode(event);
          if (values[event] === UNCHANGED) return original;
          try {
            const isExact = isCanonical(original);
            const text = isExact ? stringify(values[event]) : restringify(values[event], original);
            if (!text.startsWith("{")) throw new TypeError("Its toJSON gives no object.");
            const rounded = onRounded && !isExact && findRoundedField(original, text);
            if (rounded) onRounded(rounded);
            return text;
          } catch (error) {
            const message = `A map returned a value that cannot be written as JSON. ${getMessage(error)}`;
            reject(event, new RecordError("map-failed", message));
            return undefined;
          }
        }),
    };
  }

  select(events: Uint32Array): ByteBatch {
    return this.#rewrite(events, (event) => this.#decode(event));
  }

  release(): void {
    for (const memory of [this.bytes, this.spans, this.origins]) giveBack(memory);
  }

  #decode(event: number): string {
    return this.bytes.toString("utf8", this.spans[event * 2], this.spans[event * 2 + 1]);
  }

  /** Returns a batch with a new text for each of the given events. An event that gets no text is left out. */
  #rewrite(events: Uint32Array, textOf: (event: number) => string | undefined): ByteBatch {
    const lines = new ByteWriter(Math.ceil((this.bytes.length * events.length) / Math.max(1, this.count)));
    const spans: number[] = [];
    const origins: number[] = [];
    for (const event of events) {
      const text = textOf(event);
      if (text === undefined) continue;
      spans.push(lines.length);
      lines.text(text);
      spans.push(lines.length);
      lines.byte(Byte.lf);
      origins.push(this.origins[event]!);
    }
    return new ByteBatch(lines.written(), new Uint32Array(spans), new Uint32Array(origins));
  }
}

class ByteScan implements BatchScan<ByteBatch> {
  readonly isText = true;
  readonly faults: ReadonlyMap<number, RecordError>;
  readonly #borrowed: Spans[] = [];
  readonly #plan: EditPlan;
  readonly #bytes: Buffer;
  /** The tape of each scope. */
  readonly #tapes: Tape[];
  readonly #layout: ScopeLayout;

  constructor(
    private readonly batch: ByteBatch,
    private readonly stage: ScanPlan,
  ) {
    this.#plan = getEditPlan(stage);
    const { scanners } = this.#plan;
    const { bytes, tape, faults } = validateObjects(
      { bytes: batch.bytes, spans: batch.spans, faults: batch.pendingValidation.faults },
      { scanner: scanners[0]!, maxDepth: batch.pendingValidation.maxDepth, compactIf: Flag.multiline },
    );
    this.faults = faults;
    this.#bytes = bytes;
    this.#tapes = [tape];
    this.#layout = new ScopeLayout(batch.count);
    for (const scope of stage.scopes.slice(1)) {
      const { spans, firsts } = splitArrays(bytes, this.#copySpans(scope.array!));
      this.#layout.add(scope, firsts);
      this.#tapes.push(scanners[scope.id]!.scan(bytes, spans, ANY_DEPTH));
    }
  }

  column(field: ScopedField, scope: ArrayScope): Column {
    const spans = this.#copySpans(field);
    const column = new JsonColumn({ bytes: this.#bytes, spans });
    return field.scope.id === scope.id ? column : pickColumn(column, this.#layout.findOwners(field.scope, scope));
  }

  fillProbe(probe: Probe, { keys, time, active }: ProbeColumns): void {
    const { bytes, parts } = mergeBuffers(keys.map(({ json }) => json));
    fillProbe(
      probe,
      bytes,
      active.length === probe.count ? parts : parts.map((spans) => this.#keepSpans(spans, active)),
    );
    if (time === undefined) return;
    const { bytes: times, spans } = time.column.json;
    probe.addTimes((slot) => time.reader.fromJson(times, spans[slot * 2]!, spans[slot * 2 + 1]!));
  }

  firstSlots(scope: ArrayScope): Uint32Array {
    return this.#layout.findFirsts(0, scope);
  }

  findEvents(scope: ArrayScope): Uint32Array {
    return this.#layout.findOwners(EVENT_SCOPE, scope);
  }

  sizeOf(from: number, to: number): number {
    const { spans } = this.batch;
    return from === to ? 0 : spans[to * 2 - 1]! - spans[from * 2]!;
  }

  finish(events: Uint32Array, outputs: readonly StepOutput[], reject: RejectEvent): ByteBatch {
    const writes = new WriteValues(this.stage, this.#layout, outputs);
    const [text, tapes] = this.stage.replacesEvents
      ? [EMPTY_EVENT.bytes, [EMPTY_EVENT.tape]]
      : [this.#bytes, this.#tapes];
    const editor = new ByteEditor(this.#plan, text, tapes, writes, events);
    const { bytes, spans, sources } = editor.finish(reject);
    const { origins, count } = this.batch;
    const own = borrowWords(sources.length);
    if (sources === events && events.length === count) own.set(origins);
    else for (let i = 0; i < own.length; i++) own[i] = origins[sources[i]!]!;
    return new ByteBatch(bytes, spans, own);
  }

  release(): void {
    for (const { words } of this.#tapes) giveBack(words);
    for (const spans of this.#borrowed) giveBack(spans);
  }

  /** Returns the span of a field's value for each element of its scope. */
  #copySpans({ scope, index }: ScopedField): Spans {
    const spans = spansAt(this.#tapes[scope.id]!, this.#plan.scanners[scope.id]!.cells[index]!);
    this.#borrowed.push(spans);
    return spans;
  }

  /** Returns a copy in which only the spans of these slots are not empty. */
  #keepSpans(spans: Spans, slots: Uint32Array): Spans {
    const copy = borrowWords(spans.length).fill(0);
    this.#borrowed.push(copy);
    for (let i = 0; i < slots.length; i++) {
      const at = slots[i]! * 2;
      copy[at] = spans[at]!;
      copy[at + 1] = spans[at + 1]!;
    }
    return copy;
  }
}
