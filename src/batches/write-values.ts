import { RecordError } from "../base/errors.js";
import { formatPath } from "../base/path.js";
import type { Answers } from "../model/answers.js";
import type { ScanPlan, StepWrite, ValueSource, WriteNode } from "../model/scan-plan.js";
import { STATUS_INFO } from "../model/status.js";
import type { ScopeLayout } from "./scope-layout.js";

/** Decides what a stage's answers write, and where. The byte path and the object path share it, and so agree. */
export class WriteValues {
  /** The position in the stage of the step that explodes, or -1. */
  readonly exploding: number;
  readonly #firsts = new Map<WriteNode, Uint32Array>();

  constructor(
    private readonly stage: ScanPlan,
    private readonly layout: ScopeLayout,
    readonly answers: readonly Answers[],
  ) {
    this.exploding = stage.steps.findIndex((step) => step.explodes);
  }

  /** Returns the number of results that an event becomes. */
  copiesOf(event: number): number {
    if (this.exploding < 0) return 1;
    const answers = this.answers[this.exploding]!;
    return STATUS_INFO[answers.statuses[event]!]!.hasRow ? answers.counts[event]! : 1;
  }

  at(write: StepWrite, slot: number): ValueSource {
    return write.valueSources[this.answers[write.step]!.statuses[slot]!]!;
  }

  /** Returns the range of a step's slots that covers some events, which must be in ascending order. */
  findSlotRange(step: number, events: Uint32Array): [from: number, to: number] {
    if (events.length === 0) return [0, 0];
    const firsts = this.layout.findFirsts(0, this.stage.steps[step]!.scope);
    return [firsts[events[0]!]!, firsts[events.at(-1)! + 1]!];
  }

  /** Returns, for each element of a node's scope, the first element that its wildcard or `collects` ranges over. */
  firstsAt(node: WriteNode): Uint32Array {
    let firsts = this.#firsts.get(node);
    if (firsts === undefined) {
      const inner = node.write ? this.stage.steps[node.write.step]!.scope : node.children[0]!.field.scope;
      firsts = this.layout.findFirsts(node.field.scope.id, inner);
      this.#firsts.set(node, firsts);
    }
    return firsts;
  }

  /** Returns whether an absent node gets a value. Objects are created on the way to a write, but arrays never. */
  creates(node: WriteNode, element: number): boolean {
    const { write } = node;
    if (write !== undefined) return write.collects || this.at(write, element).kind !== "nothing";
    return hasMembers(node) && node.children.some((child) => this.creates(child, element));
  }

  /**
   * Decides what to do where a node needs an object and finds another kind of value. A member that is null is replaced.
   * An array's element is left alone. Any other value would be lost, so its event is rejected.
   */
  resolveNonObject(kind: string, node: WriteNode, element: number): "keep" | "create" | RecordError {
    if (typeof node.segment !== "string" || !this.creates(node, element)) return "keep";
    if (kind === "null") return "create";
    const problem = `A step writes inside ${formatPath(node.field.path)}, which is ${kind} and not an object`;
    return new RecordError("invalid-event", `${problem}. Have the step write somewhere else.`);
  }
}

/** Returns whether a node's children are an object's members, and not an array's elements. */
export function hasMembers(node: WriteNode): boolean {
  return typeof node.children[0]?.segment === "string";
}
