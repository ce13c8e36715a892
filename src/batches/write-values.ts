import { RecordError } from "../base/errors.js";
import { formatPath } from "../base/path.js";
import type { StepOutput } from "../model/column.js";
import type { ArrayScope, ScanPlan, StepWrite, WriteNode } from "../model/scan-plan.js";
import { EVENT_SCOPE } from "../model/scan-plan.js";
import { STATUS_INFO, Status } from "../model/status.js";
import type { ValueSource } from "../model/value-sources.js";
import { isRemoval, replaces } from "../model/value-sources.js";
import type { ScopeLayout } from "./scope-layout.js";

/** Decides what a chain's outputs write, and where. The byte path and the object path share it, and so agree. */
export class WriteValues {
  /** The position of the output that explodes, or -1. */
  readonly exploding: number;
  readonly #firsts = new Map<WriteNode, Uint32Array>();
  readonly #events = new Map<ArrayScope, Uint32Array>();

  constructor(
    private readonly plan: ScanPlan,
    private readonly layout: ScopeLayout,
    readonly outputs: readonly StepOutput[],
  ) {
    this.exploding = plan.outputs.findIndex(({ explodes }) => explodes);
  }

  /** Returns the number of results that an event becomes. */
  copiesOf(event: number): number {
    if (this.exploding < 0) return 1;
    const { statuses, counts } = this.outputs[this.exploding]!;
    return STATUS_INFO[statuses[event]!]!.hasRow ? counts![event]! : 1;
  }

  at(write: StepWrite, slot: number): ValueSource {
    return write.valueSources[this.outputs[write.output]!.statuses[slot]!]!;
  }

  /** Returns the range of an output's slots that covers some events, which must be in ascending order. */
  findSlotRange(output: number, events: Uint32Array): [from: number, to: number] {
    if (events.length === 0) return [0, 0];
    const firsts = this.layout.findFirsts(0, this.plan.outputs[output]!.scope);
    return [firsts[events[0]!]!, firsts[events.at(-1)! + 1]!];
  }

  /** Returns, for each element of a node's scope, the first element that its wildcard or `collects` ranges over. */
  firstsAt(node: WriteNode): Uint32Array {
    let firsts = this.#firsts.get(node);
    if (firsts === undefined) {
      const inner = node.write ? this.plan.outputs[node.write.output]!.scope : node.children[0]!.field.scope;
      firsts = this.layout.findFirsts(node.field.scope.id, inner);
      this.#firsts.set(node, firsts);
    }
    return firsts;
  }

  /** Returns whether an absent node gets a value. Objects are created on the way to a write, but arrays never. */
  creates(node: WriteNode, element: number): boolean {
    const { write } = node;
    if (write !== undefined) return !isRemoval(write) && this.replaces(node, element, false);
    return hasMembers(node) && node.children.some((child) => this.creates(child, element));
  }

  /** Returns whether a node's write changes or removes its value. `hasValue` is false if that is absent or null. */
  replaces(node: WriteNode, element: number, hasValue: boolean): boolean {
    const write = node.write!;
    if (!write.collects) return replaces(this.at(write, element), hasValue);
    const { skipped } = this.outputs[write.output]!;
    if (skipped !== undefined && skipped[this.#findEvents(node.field.scope)[element]!] === 1) return false;
    return replaces(write.valueSources[Status.found]!, hasValue);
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

  #findEvents(scope: ArrayScope): Uint32Array {
    if (!this.#events.has(scope)) this.#events.set(scope, this.layout.findOwners(EVENT_SCOPE, scope));
    return this.#events.get(scope)!;
  }
}

/** Returns whether a node's children are an object's members, and not an array's elements. */
export function hasMembers(node: WriteNode): boolean {
  return typeof node.children[0]?.segment === "string";
}
