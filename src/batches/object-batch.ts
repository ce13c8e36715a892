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
import type { ScanPlan, ScanStep, ScopedField, StepWrite, WriteNode } from "../model/scan-plan.js";
import { getEditPlan } from "./edit-plan.js";
import { createRowParser } from "./row-values.js";
import { ScopeLayout } from "./scope-layout.js";
import { hasMembers, WriteValues } from "./write-values.js";

/** An estimate of the size of an event's copy, since measuring it would cost more than copying. */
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
    const selected = Array.from(events, (event) => this.events[event]);
    return new ObjectBatch(selected, origins);
  }
}

class ObjectScan implements BatchScan<ObjectBatch> {
  readonly faults = new Map<number, RecordError>();
  /** The elements of each scope. */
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
        this.faults.set(i, createReadError(error));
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
    const readValues = (field: ScopedField): unknown[] => {
      const owners = this.#layout.findOwners(field.scope, step.scope);
      const values = new Array<unknown>(owners.length);
      for (let slot = 0; slot < owners.length; slot++) values[slot] = this.#read(field, owners[slot]!, toJsonValue);
      return values;
    };
    const probe = this.#layout.createProbe(step).addValues(step.by.map(readValues));
    if (step.asOf?.field === undefined) return probe;
    const { field, reader } = step.asOf;
    const times = readValues(field);
    return probe.addTimes((slot) => reader.fromValue(times[slot]));
  }

  firstSlots(step: ScanStep): Uint32Array {
    return this.#layout.findFirsts(0, step.scope);
  }

  sizeOf(from: number, to: number): number {
    return (to - from) * EVENT_BYTES;
  }

  finish(events: Uint32Array, answers: readonly Answers[], reject: RejectEvent): ObjectBatch {
    const writes = new WriteValues(this.stage, this.#layout, answers);
    const rows = answers.map((all, step) => createRowParser(all, ...writes.findSlotRange(step, events)));
    const editor = new ObjectEditor(writes, rows, getEditPlan(this.stage).columns);
    const results: unknown[] = [];
    const origins: number[] = [];
    for (const event of events) {
      for (let copy = 0; copy < writes.copiesOf(event); copy++) {
        const result = editor.write(this.stage.writeRoot, this.batch.events[event] as Fields, event, copy);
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

  /** Reads a field, which runs the event's getters and `toJSON`. If one throws, only that event gets an error. */
  #read<Value>({ scope, index }: ScopedField, element: number, convert: (value: unknown) => Value): Value | undefined {
    try {
      return convert(valueAt(this.#elements[scope.id]![element], scope.paths[index]!));
    } catch (error) {
      const event = this.#layout.findFirsts(0, scope).findIndex((first) => first > element) - 1;
      if (!this.faults.has(event)) this.faults.set(event, createReadError(error));
      return undefined;
    }
  }
}

function copyIfArray(value: unknown): unknown[] | undefined {
  return Array.isArray(value) ? [...value] : undefined;
}

function createReadError(error: unknown): RecordError {
  return new RecordError("invalid-event", `Reading the event threw: ${getMessage(error)}`);
}

class ObjectEditor {
  #copy = 0;
  #fault: RecordError | undefined;
  /** The rows of the event that is being exploded, which are parsed once for all its copies. */
  #exploded: readonly Json[] = [];

  constructor(
    private readonly writes: WriteValues,
    /** By step, the function that returns a slot's row. */
    private readonly rows: readonly ((slot: number) => Json)[],
    private readonly columns: readonly Columns[],
  ) {}

  /** Returns an event with the writes applied. `copy` picks the row if the stage explodes, and counts up from 0. */
  write(root: WriteNode, value: Fields, event: number, copy: number): Fields | RecordError {
    this.#copy = copy;
    this.#fault = undefined;
    try {
      const result = this.#withMembers(root, value, event);
      return this.#fault ?? result;
    } catch (error) {
      return createReadError(error);
    }
  }

  /** Returns a node's new value, given its old one. Undefined stands for an absent value. */
  #edit(node: WriteNode, value: unknown, element: number): unknown {
    const { write } = node;
    if (write !== undefined) return this.writes.creates(node, element) ? this.#create(node, write, element) : value;
    if (!hasMembers(node)) return Array.isArray(value) ? this.#withElements(node, value, element) : value;
    if (isFields(value)) return this.#withMembers(node, value, element);
    const action = this.writes.resolveNonObject(describeKind(value ?? null), node, element);
    if (action instanceof RecordError) this.#fault ??= action;
    return action === "create" ? this.#withMembers(node, {}, element) : value;
  }

  #withMembers(node: WriteNode, object: Fields, element: number): Fields {
    const copy = shallowCopy(object);
    for (const child of node.children) {
      const name = child.segment as string;
      const value = this.#edit(child, getField(object, name), element);
      if (value !== undefined) setField(copy, name, value);
    }
    return copy;
  }

  #withElements(node: WriteNode, array: readonly unknown[], element: number): unknown[] {
    const each = node.children[0]!;
    if (each.segment === EACH) {
      const firsts = this.writes.firstsAt(node);
      // Use the length that the scan saw, in case the caller has changed the array since.
      const length = firsts[element + 1]! - firsts[element]!;
      return Array.from({ length }, (_, i) => this.#edit(each, array[i], firsts[element]! + i));
    }
    const copy = [...array];
    for (const child of node.children) {
      const index = child.segment as number;
      if (index < array.length) copy[index] = this.#edit(child, array[index], element);
    }
    return copy;
  }

  #create(node: WriteNode, write: StepWrite, element: number): unknown {
    if (!write.collects) return this.#valueAt(write, element);
    const firsts = this.writes.firstsAt(node);
    const length = firsts[element + 1]! - firsts[element]!;
    return Array.from({ length }, (_, i) => this.#valueAt(write, firsts[element]! + i));
  }

  #valueAt(write: StepWrite, slot: number): unknown {
    const source = this.writes.at(write, slot);
    if (source.kind === "literal") return source.value;
    if (source.kind === "nothing") return null;
    const row = this.#rowAt(write.step, slot);
    return source.kind === "row" ? row : (this.columns[write.step]!.valueIn(row, source.column) ?? null);
  }

  #rowAt(step: number, slot: number): Json {
    const rowAt = this.rows[step]!;
    if (step !== this.writes.exploding) return rowAt(slot);
    if (this.#copy === 0) this.#exploded = rowAt(slot) as readonly Json[];
    return this.#exploded[this.#copy]!;
  }
}
