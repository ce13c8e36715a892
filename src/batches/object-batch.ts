// The object path, for events that are given in code. An event is never changed: the objects and arrays on the way
// to a write are copied, and all else is shared.

import { getMessage, RecordError } from "../base/errors.js";
import {
  deepCopy,
  describeKind,
  type Fields,
  getField,
  isFields,
  type Json,
  setField,
  shallowCopy,
  toJsonValue,
} from "../base/json.js";
import { EACH } from "../base/path.js";
import { createNotObjectError } from "../formats/json/validation.js";
import { type Columns, valueAt } from "../formats/rows/columns.js";
import type { Answers } from "../model/answers.js";
import type { Batch, BatchScan, EventEditor, RejectEvent } from "../model/batch.js";
import type { Probe } from "../model/probe.js";
import type { ScanPlan, ScanStep, ScopedField, StepWrite, WriteNode } from "../model/stage.js";
import { getEditPlan } from "./edit-plan.js";
import { createRowParser } from "./row-values.js";
import { ScopeLayout } from "./scope-layout.js";
import { hasMembers, WriteValues } from "./write-values.js";

/** A guess at what the copy of an event takes, since measuring it would cost more than the copy. */
const EVENT_BYTES = 128;

export class ObjectBatch implements Batch<ObjectBatch> {
  constructor(
    readonly events: readonly unknown[],
    readonly origins: Uint32Array,
  ) {}

  get count(): number {
    return this.events.length;
  }

  get sizeBytes(): number {
    return this.count * EVENT_BYTES;
  }

  scan(stage: ScanPlan): BatchScan<ObjectBatch> {
    return new ObjectScan(this, stage);
  }

  edit(): EventEditor<ObjectBatch> {
    return {
      read: (event) => deepCopy({ ...(this.events[event] as Fields) }) as Fields,
      finish: (events, values) => new ObjectBatch(values, this.origins).select(events),
    };
  }

  release(): void {}

  select(events: Uint32Array): ObjectBatch {
    const origins = events.map((event) => this.origins[event]!);
    return new ObjectBatch(
      Array.from(events, (event) => this.events[event]),
      origins,
    );
  }
}

class ObjectScan implements BatchScan<ObjectBatch> {
  readonly faults = new Map<number, RecordError>();
  /** By scope. */
  readonly #elements: (readonly unknown[])[];
  readonly #layout: ScopeLayout;

  constructor(
    private readonly batch: ObjectBatch,
    private readonly stage: ScanPlan,
  ) {
    this.#elements = [batch.events];
    this.#layout = new ScopeLayout(batch.count);
    for (const [i, event] of batch.events.entries()) {
      try {
        if (!isFields(event)) this.faults.set(i, createNotObjectError(describeKind(event)));
      } catch (error) {
        this.faults.set(i, unreadable(error));
      }
    }
    for (const scope of stage.scopes.slice(1)) {
      const elements: unknown[] = [];
      const firsts = new Uint32Array(this.#layout.countOf(scope.array!.scope) + 1);
      for (let parent = 1; parent < firsts.length; parent++) {
        const array = this.#read(scope.array!, parent - 1, copyIfArray);
        for (const element of array ?? []) elements.push(element);
        firsts[parent] = elements.length;
      }
      this.#layout.add(scope, firsts);
      this.#elements.push(elements);
    }
  }

  probe(step: ScanStep): Probe {
    const valuesOf = (field: ScopedField): unknown[] => {
      const owners = this.#layout.ownersIn(field.scope, step.scope);
      const values = new Array<unknown>(owners.length);
      for (let slot = 0; slot < owners.length; slot++) values[slot] = this.#read(field, owners[slot]!, toJsonValue);
      return values;
    };
    const probe = this.#layout.emptyProbe(step).addValues(step.by.map(valuesOf));
    if (step.asOf?.field === undefined) return probe;
    const { field, reader } = step.asOf;
    const times = valuesOf(field);
    return probe.addTimes((slot) => reader.fromValue(times[slot]));
  }

  firstSlots(step: ScanStep): Uint32Array {
    return this.#layout.firstsWithin(0, step.scope);
  }

  sizeOf(from: number, to: number): number {
    return (to - from) * EVENT_BYTES;
  }

  finish(events: Uint32Array, answers: readonly Answers[], reject: RejectEvent): ObjectBatch {
    const fills = new WriteValues(this.stage, this.#layout, answers);
    const rows = answers.map((all, step) => {
      const firsts = fills.firstSlots(step);
      return events.length === 0 ? () => null : createRowParser(all, firsts[events[0]!]!, firsts[events.at(-1)! + 1]!);
    });
    const editor = new ObjectEditor(fills, rows, getEditPlan(this.stage).columns);
    const results: unknown[] = [];
    const origins: number[] = [];
    for (const event of events) {
      for (let copy = 0; copy < fills.copiesOf(event); copy++) {
        const result = editor.write(this.stage.place, this.batch.events[event] as Fields, event, copy);
        if (result instanceof RecordError) {
          reject(event, result);
          break;
        }
        results.push(result);
        origins.push(this.batch.origins[event]!);
      }
    }
    return new ObjectBatch(results, new Uint32Array(origins));
  }

  release(): void {}

  /** Reading an event runs its getters and `toJSON`. One that throws gives a fault to that event alone. */
  #read<Value>({ scope, index }: ScopedField, element: number, convert: (value: unknown) => Value): Value | undefined {
    try {
      return convert(valueAt(this.#elements[scope.id]![element], scope.paths[index]!));
    } catch (error) {
      const event = this.#layout.firstsWithin(0, scope).findIndex((first) => first > element) - 1;
      if (!this.faults.has(event)) this.faults.set(event, unreadable(error));
      return undefined;
    }
  }
}

function copyIfArray(value: unknown): unknown[] | undefined {
  return Array.isArray(value) ? [...value] : undefined;
}

function unreadable(error: unknown): RecordError {
  return new RecordError("invalid-event", `Reading the event threw: ${getMessage(error)}`);
}

class ObjectEditor {
  #copy = 0;
  #fault: RecordError | undefined;
  /** The rows of the event that is being exploded, which are parsed once for all its copies. */
  #exploded: readonly Json[] = [];

  constructor(
    private readonly fills: WriteValues,
    /** By step, what gives a slot's row. */
    private readonly rows: readonly ((slot: number) => Json)[],
    private readonly columns: readonly Columns[],
  ) {}

  /** `copy` picks the row if the stage explodes, and counts up from 0. */
  write(root: WriteNode, value: Fields, event: number, copy: number): Fields | RecordError {
    this.#copy = copy;
    this.#fault = undefined;
    try {
      const result = this.#withMembers(root, value, event);
      return this.#fault ?? result;
    } catch (error) {
      return unreadable(error);
    }
  }

  /** The value that a place gets in place of `value`, which is undefined if it has none. */
  #edit(place: WriteNode, value: unknown, element: number): unknown {
    const { write } = place;
    if (write !== undefined) return this.fills.creates(place, element) ? this.#create(place, write, element) : value;
    if (!hasMembers(place)) return Array.isArray(value) ? this.#withElements(place, value, element) : value;
    if (isFields(value)) return this.#withMembers(place, value, element);
    const action = this.fills.inPlaceOf(describeKind(value ?? null), place, element);
    if (action instanceof RecordError) this.#fault ??= action;
    return action === "create" ? this.#withMembers(place, {}, element) : value;
  }

  #withMembers(place: WriteNode, object: Fields, element: number): Fields {
    const copy = shallowCopy(object);
    for (const child of place.children) {
      const name = child.segment as string;
      const value = this.#edit(child, getField(object, name), element);
      if (value !== undefined) setField(copy, name, value);
    }
    return copy;
  }

  #withElements(place: WriteNode, array: readonly unknown[], element: number): unknown[] {
    const each = place.children[0]!;
    if (each.segment === EACH) {
      const firsts = this.fills.firstsAt(place);
      // The scan's count rules, in case the caller has changed the array since.
      const length = firsts[element + 1]! - firsts[element]!;
      return Array.from({ length }, (_, i) => this.#edit(each, array[i], firsts[element]! + i));
    }
    const copy = [...array];
    for (const child of place.children) {
      const index = child.segment as number;
      if (index < array.length) copy[index] = this.#edit(child, array[index], element);
    }
    return copy;
  }

  #create(place: WriteNode, write: StepWrite, element: number): unknown {
    if (!write.collects) return this.#fill(write, element);
    const firsts = this.fills.firstsAt(place);
    const length = firsts[element + 1]! - firsts[element]!;
    return Array.from({ length }, (_, i) => this.#fill(write, firsts[element]! + i));
  }

  #fill(write: StepWrite, slot: number): unknown {
    const fill = this.fills.at(write, slot);
    if (fill.kind === "literal") return fill.value;
    if (fill.kind === "nothing") return null;
    const row = this.#rowAt(write.step, slot);
    return fill.kind === "row" ? row : (this.columns[write.step]!.valueIn(row, fill.column) ?? null);
  }

  #rowAt(step: number, slot: number): Json {
    const rowAt = this.rows[step]!;
    if (step !== this.fills.exploding) return rowAt(slot);
    if (this.#copy === 0) this.#exploded = rowAt(slot) as readonly Json[];
    return this.#exploded[this.#copy]!;
  }
}
