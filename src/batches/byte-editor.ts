// Writes a chain's outputs into events as bytes. It only lists pieces: the event up to an edit, the edit, the event up
// to the next edit. So whatever is not overwritten is kept byte for byte.

import { Byte, isSpace, type Spans } from "../base/bytes.js";
import { RecordError } from "../base/errors.js";
import { EACH } from "../base/path.js";
import { borrowWords } from "../base/pool.js";
import { describeKindAt } from "../formats/json/validation.js";
import { appendMembers } from "../kernel/appender.js";
import type { Tape } from "../kernel/scanner.js";
import { Splicer } from "../kernel/splicer.js";
import type { RejectEvent } from "../model/batch.js";
import type { StepWrite } from "../model/scan-plan.js";
import { type EditNode, findNodeStart, releaseNode } from "./edit-node.js";
import { type EditPlan, type NodePlan, type Piece, Token } from "./edit-plan.js";
import { hasName, listMemberSpans } from "./members.js";
import { positionRows, StepRows } from "./step-rows.js";
import { hasMembers, type WriteValues } from "./write-values.js";

/** Edited events as NDJSON. */
export interface EditedEvents {
  readonly bytes: Buffer;
  readonly spans: Spans;
  /** The event that each result came from. */
  readonly sources: Uint32Array;
}

export class ByteEditor {
  readonly #splicer = new Splicer();
  readonly #textBase: number;
  /** By output, the rows of those that are written. */
  readonly #rows: StepRows[] = [];
  readonly #root: EditNode;
  /** The event is copied up to here. */
  #cursor = 0;
  #copy = 0;
  #fault: RecordError | undefined;

  constructor(
    plan: EditPlan,
    private readonly bytes: Buffer,
    tapes: readonly Tape[],
    private readonly writes: WriteValues,
    private readonly events: Uint32Array,
  ) {
    this.#splicer.addSource(bytes);
    const base = this.#splicer.addSource(plan.text);
    const ensureRows = ({ output }: StepWrite): StepRows => {
      if (this.#rows[output] === undefined) {
        const rows = positionRows(writes, output, events);
        this.#rows[output] = new StepRows(rows, plan.columns[output]!, this.#splicer.addSource(rows.bytes));
      }
      return this.#rows[output];
    };
    const createNode = ({ writeNode, cell, name, literals, hasRemoval, children }: NodePlan): EditNode => {
      const { words, stride } = tapes[writeNode.field.scope.id]!;
      const { write } = writeNode;
      return {
        writeNode,
        words,
        stride,
        cell,
        nameStart: base + name.start,
        nameEnd: base + name.end,
        values: write && ensureRows(write).listValues(write.valueSources, literals, base),
        firstSlot: write ? ensureRows(write).firstSlot : 0,
        isSimple: write !== undefined && !write.collects && write.output !== writes.exploding,
        hasRemoval,
        children: children.map(createNode),
      };
    };
    this.#textBase = base;
    this.#root = createNode(plan.root);
  }

  /** Returns the edited events. Call it only once. */
  finish(reject: RejectEvent): EditedEvents {
    const { events } = this;
    const root = this.#root;
    const mayAppend = root.children.every((child) => child.isSimple);
    const appended = mayAppend ? appendMembers(this.#splicer, root, events, root.children) : undefined;
    const edited = appended ? { bytes: appended.bytes, spans: appended.spans, sources: events } : this.#editAll(reject);
    releaseNode(root);
    for (const rows of this.#rows) rows?.release();
    return edited;
  }

  #editAll(reject: RejectEvent): EditedEvents {
    const { events, writes } = this;
    const splicer = this.#splicer;
    const max = writes.exploding < 0 ? events.length : events.reduce((sum, event) => sum + writes.copiesOf(event), 0);
    const spans = borrowWords(max * 2);
    const sources = new Uint32Array(max);
    let count = 0;
    for (let i = 0; i < events.length; i++) {
      const event = events[i]!;
      for (let copy = 0, copies = writes.copiesOf(event); copy < copies; copy++) {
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

  /** Lists an event and a line end. `copy` picks the row if the chain explodes. After an error, truncate the list. */
  #write(event: number, copy: number): RecordError | undefined {
    const root = this.#root;
    const end = root.words[event * root.stride + root.cell + 1]!;
    this.#cursor = findNodeStart(root, event);
    this.#copy = copy;
    this.#fault = undefined;
    this.#editMembers(root, event, end);
    this.#keepUpTo(end);
    this.#put(Token.lineEnd);
    return this.#fault;
  }

  #edit(node: EditNode, element: number): void {
    const { writeNode } = node;
    const start = findNodeStart(node, element);
    const end = node.words[element * node.stride + node.cell + 1]!;
    if (writeNode.write !== undefined) {
      if (this.writes.replaces(writeNode, element, this.bytes[start] !== Byte.null))
        this.#replace(node, element, start, end);
    } else if (!hasMembers(writeNode)) {
      this.#editElements(node, element);
    } else if (this.bytes[start] === Byte.openObject) {
      this.#editMembers(node, element, end);
    } else {
      const action = this.writes.resolveNonObject(describeKindAt(this.bytes, start), writeNode, element);
      if (action === "create") this.#replace(node, element, start, end);
      else if (action instanceof RecordError) this.#fault ??= action;
    }
  }

  #editElements({ writeNode, children }: EditNode, element: number): void {
    const each = children[0]!;
    if (each.writeNode.segment === EACH) {
      const firsts = this.writes.firstsAt(writeNode);
      for (let inner = firsts[element]!; inner < firsts[element + 1]!; inner++) this.#edit(each, inner);
    } else {
      this.#editPresent(children, element);
    }
  }

  #editMembers(node: EditNode, element: number, end: number): void {
    const { children } = node;
    let last = end - 2;
    while (isSpace(this.bytes[last])) last--;
    let isFirst = this.bytes[last] === Byte.openObject;
    if (node.hasRemoval && children.some((child) => child.hasRemoval && findNodeStart(child, element) !== 0))
      isFirst = this.#editAndRemove(node, element) === 0;
    else this.#editPresent(children, element);
    for (const child of children) {
      if (findNodeStart(child, element) !== 0 || !this.writes.creates(child.writeNode, element)) continue;
      this.#keepUpTo(end - 1);
      this.#createMember(child, element, isFirst);
      isFirst = false;
    }
  }

  /** Edits the nodes that have a value, in the order in which the event has them. */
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

  /** Edits the members of an object, of which some may be removed. Returns the number of members that are left. */
  #editAndRemove(node: EditNode, element: number): number {
    const members = listMemberSpans(this.bytes, findNodeStart(node, element));
    let kept = 0;
    for (const [i, member] of members.entries()) {
      const child = node.children.find(({ writeNode }) => hasName(this.bytes, member, writeNode.segment as string));
      const isShadowed = child !== undefined && findNodeStart(child, element) !== member.valueStart;
      const isRemoved =
        child?.hasRemoval &&
        (child.writeNode.write ? this.writes.replaces(child.writeNode, element, true) : isShadowed);
      if (isRemoved) {
        // A member goes with the comma before it or, if it is the first, with the comma after it.
        this.#keepUpTo(kept === 0 ? member.nameStart : members[i - 1]!.valueEnd);
        this.#cursor = (kept === 0 ? members[i + 1]?.nameStart : undefined) ?? member.valueEnd;
        continue;
      }
      if (child !== undefined && !isShadowed) this.#edit(child, element);
      kept++;
    }
    return kept;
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
    const { write } = node.writeNode;
    if (write === undefined) this.#createObject(node, element);
    else if (write.collects) this.#collect(node, element);
    else this.#putValue(node, this.#rows[write.output]!.positionOf(element, this.#copy));
  }

  #createObject({ children }: EditNode, element: number): void {
    let isFirst = true;
    this.#put(Token.openObject);
    for (const child of children) {
      if (!this.writes.creates(child.writeNode, element)) continue;
      this.#createMember(child, element, isFirst);
      isFirst = false;
    }
    this.#put(Token.closeObject);
  }

  #collect(node: EditNode, element: number): void {
    const firsts = this.writes.firstsAt(node.writeNode);
    this.#put(Token.openArray);
    for (let slot = firsts[element]!; slot < firsts[element + 1]!; slot++) {
      if (slot > firsts[element]!) this.#put(Token.comma);
      this.#putValue(node, slot - node.firstSlot);
    }
    this.#put(Token.closeArray);
  }

  /** Lists the value at a position, or `null` if there is none, since an array's element cannot be left out. */
  #putValue({ values }: EditNode, position: number): void {
    if (values![position * 2] === values![position * 2 + 1]) this.#put(Token.null);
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
