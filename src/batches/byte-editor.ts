// Writes a stage's answers into events as bytes. It only lists pieces: the event up to an edit, the edit, the
// event up to the next. So what is not written over is kept to the byte.

import { Byte, isSpace, type Spans } from "../base/bytes.js";
import { RecordError } from "../base/errors.js";
import { EACH } from "../base/path.js";
import { borrowWords } from "../base/pool.js";
import { describeKindAt } from "../formats/json/validation.js";
import { appendMembers } from "../kernel/appender.js";
import type { Tape } from "../kernel/scanner.js";
import { Splicer } from "../kernel/splicer.js";
import type { RejectEvent } from "../model/batch.js";
import { type EditNode, findNodeStart, releaseNode } from "./edit-node.js";
import { type EditPlan, Mark, type NodePlan, type Piece } from "./edit-plan.js";
import { StepRows } from "./step-rows.js";
import { hasMembers, type WriteValues } from "./write-values.js";

/** Edited events as NDJSON. */
export interface EditedEvents {
  readonly bytes: Buffer;
  readonly spans: Spans;
  /** The event that each stems from. */
  readonly sources: Uint32Array;
}

export class ByteEditor {
  readonly #splicer = new Splicer();
  readonly #textBase: number;
  readonly #rows: readonly StepRows[];
  readonly #root: EditNode;
  /** The event is copied up to here. */
  #cursor = 0;
  #copy = 0;
  #fault: RecordError | undefined;

  constructor(
    plan: EditPlan,
    private readonly bytes: Buffer,
    tapes: readonly Tape[],
    private readonly fills: WriteValues,
    private readonly events: Uint32Array,
  ) {
    this.#splicer.addSource(bytes);
    const base = this.#splicer.addSource(plan.text);
    const rows = fills.answers.map((answers, step) => {
      const wanted = { events, firstSlots: fills.firstSlots(step), explodes: step === fills.exploding };
      return new StepRows(answers, plan.columns[step]!, wanted, this.#splicer);
    });
    const nodeOf = ({ place, cell, name, literals, children }: NodePlan): EditNode => {
      const { words, stride } = tapes[place.field.scope.id]!;
      const { write } = place;
      return {
        place,
        words,
        stride,
        cell,
        nameStart: base + name.start,
        nameEnd: base + name.end,
        values: write && rows[write.step]!.valuesOf(write.fills, literals, base),
        firstSlot: write ? rows[write.step]!.firstSlot : 0,
        isSimple: write !== undefined && !write.collects && write.step !== fills.exploding,
        children: children.map(nodeOf),
      };
    };
    this.#textBase = base;
    this.#rows = rows;
    this.#root = nodeOf(plan.root);
  }

  /** An editor finishes once. */
  finish(reject: RejectEvent): EditedEvents {
    const root = this.#root;
    const mayAppend = root.children.every((child) => child.isSimple);
    const appended = mayAppend ? appendMembers(this.#splicer, root, this.events, root.children) : undefined;
    const edited =
      appended === undefined
        ? this.#editAll(reject)
        : { bytes: appended.bytes, spans: appended.spans, sources: this.events };
    releaseNode(root);
    for (const rows of this.#rows) rows.release();
    return edited;
  }

  #editAll(reject: RejectEvent): EditedEvents {
    const { events, fills } = this;
    const splicer = this.#splicer;
    const most = fills.exploding < 0 ? events.length : events.reduce((sum, event) => sum + fills.copiesOf(event), 0);
    const spans = borrowWords(most * 2);
    const sources = new Uint32Array(most);
    let count = 0;
    for (let i = 0; i < events.length; i++) {
      const event = events[i]!;
      for (let copy = 0, copies = fills.copiesOf(event); copy < copies; copy++) {
        const start = splicer.length;
        // Whether an event can take a write does not depend on the row, so only a first copy can fail.
        const fault = this.#write(event, copy);
        if (fault !== undefined) {
          splicer.truncate(start);
          reject(event, fault);
          break;
        }
        spans[count * 2] = start;
        spans[count * 2 + 1] = splicer.length - 1;
        sources[count++] = event;
      }
    }
    return { bytes: splicer.finish(), spans: spans.subarray(0, count * 2), sources: sources.subarray(0, count) };
  }

  /** Lists an event and a line end. `copy` picks the row if the stage explodes. After a fault the list is unsound. */
  #write(event: number, copy: number): RecordError | undefined {
    const root = this.#root;
    const end = root.words[event * root.stride + root.cell + 1]!;
    this.#cursor = findNodeStart(root, event);
    this.#copy = copy;
    this.#fault = undefined;
    this.#editMembers(root, event, end);
    this.#keepUpTo(end);
    this.#put(Mark.lineEnd);
    return this.#fault;
  }

  #edit(node: EditNode, element: number): void {
    const { place } = node;
    const start = findNodeStart(node, element);
    const end = node.words[element * node.stride + node.cell + 1]!;
    if (place.write !== undefined) {
      if (this.fills.creates(place, element)) this.#replace(node, element, start, end);
    } else if (!hasMembers(place)) {
      this.#editElements(node, element);
    } else if (this.bytes[start] === Byte.openObject) {
      this.#editMembers(node, element, end);
    } else {
      const action = this.fills.inPlaceOf(describeKindAt(this.bytes, start), place, element);
      if (action === "create") this.#replace(node, element, start, end);
      else if (action instanceof RecordError) this.#fault ??= action;
    }
  }

  #editElements({ place, children }: EditNode, element: number): void {
    const each = children[0]!;
    if (each.place.segment === EACH) {
      const firsts = this.fills.firstsAt(place);
      for (let inner = firsts[element]!; inner < firsts[element + 1]!; inner++) this.#edit(each, inner);
    } else {
      this.#editPresent(children, element);
    }
  }

  #editMembers({ children }: EditNode, element: number, end: number): void {
    this.#editPresent(children, element);
    let last = end - 2;
    while (isSpace(this.bytes[last])) last--;
    let isFirst = this.bytes[last] === Byte.openObject;
    for (const child of children) {
      if (findNodeStart(child, element) !== 0 || !this.fills.creates(child.place, element)) continue;
      this.#keepUpTo(end - 1);
      this.#createMember(child, element, isFirst);
      isFirst = false;
    }
  }

  /** Edits the places that have a value, in the order in which the event has them. */
  #editPresent(nodes: readonly EditNode[], element: number): void {
    for (let done = 0; ; ) {
      let next: EditNode | undefined;
      for (const node of nodes) {
        const start = findNodeStart(node, element);
        if (start > done && (next === undefined || start < findNodeStart(next, element))) next = node;
      }
      if (next === undefined) return;
      this.#edit(next, element);
      done = findNodeStart(next, element);
    }
  }

  #replace(node: EditNode, element: number, start: number, end: number): void {
    this.#keepUpTo(start);
    this.#create(node, element);
    this.#cursor = end;
  }

  #createMember(node: EditNode, element: number, isFirst: boolean): void {
    this.#splicer.copy(node.nameStart + (isFirst ? 1 : 0), node.nameEnd);
    this.#create(node, element);
  }

  #create(node: EditNode, element: number): void {
    const { write } = node.place;
    if (write === undefined) this.#createObject(node, element);
    else if (write.collects) this.#collect(node, element);
    else this.#fill(node, this.#rows[write.step]!.positionOf(element, this.#copy));
  }

  #createObject({ children }: EditNode, element: number): void {
    let isFirst = true;
    this.#put(Mark.openObject);
    for (const child of children) {
      if (!this.fills.creates(child.place, element)) continue;
      this.#createMember(child, element, isFirst);
      isFirst = false;
    }
    this.#put(Mark.closeObject);
  }

  #collect(node: EditNode, element: number): void {
    const firsts = this.fills.firstsAt(node.place);
    this.#put(Mark.openArray);
    for (let slot = firsts[element]!; slot < firsts[element + 1]!; slot++) {
      if (slot > firsts[element]!) this.#put(Mark.comma);
      this.#fill(node, slot - node.firstSlot);
    }
    this.#put(Mark.closeArray);
  }

  /** In an array, even nothing needs a value. */
  #fill({ values }: EditNode, position: number): void {
    if (values![position * 2] === values![position * 2 + 1]) this.#put(Mark.null);
    else this.#splicer.copy(values![position * 2]!, values![position * 2 + 1]!);
  }

  #keepUpTo(offset: number): void {
    if (offset > this.#cursor) this.#splicer.copy(this.#cursor, offset);
    this.#cursor = offset;
  }

  #put({ start, end }: Piece): void {
    this.#splicer.copy(this.#textBase + start, this.#textBase + end);
  }
}
