import { RecordError } from "../base/errors.js";
import { formatPath } from "../base/path.js";
import type { Answers } from "../model/answers.js";
import type { ScanPlan, StepWrite, ValueSource, WriteNode } from "../model/stage.js";
import { STATUS_INFO } from "../model/status.js";
import type { ScopeLayout } from "./scope-layout.js";

/** What a stage's answers put where. The byte path and the object path both decide here, and so agree. */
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

  /** How many events an event becomes. */
  copiesOf(event: number): number {
    if (this.exploding < 0) return 1;
    const answers = this.answers[this.exploding]!;
    return STATUS_INFO[answers.statuses[event]!]!.hasRow ? answers.counts[event]! : 1;
  }

  at(write: StepWrite, slot: number): ValueSource {
    return write.fills[this.answers[write.step]!.statuses[slot]!]!;
  }

  /** For each event, and for the end, its first slot in a step. */
  firstSlots(step: number): Uint32Array {
    return this.layout.firstsWithin(0, this.stage.steps[step]!.scope);
  }

  /** For each element of a place's scope, the first of the elements that its wildcard or its `collects` ranges over. */
  firstsAt(place: WriteNode): Uint32Array {
    let firsts = this.#firsts.get(place);
    if (firsts === undefined) {
      const inner = place.write ? this.stage.steps[place.write.step]!.scope : place.children[0]!.field.scope;
      firsts = this.layout.firstsWithin(place.field.scope.id, inner);
      this.#firsts.set(place, firsts);
    }
    return firsts;
  }

  /** Whether a place gets a value where there is none. Objects are made on the way to a write, but arrays never. */
  creates(place: WriteNode, element: number): boolean {
    const { write } = place;
    if (write !== undefined) return write.collects || this.at(write, element).kind !== "nothing";
    return hasMembers(place) && place.children.some((child) => this.creates(child, element));
  }

  /**
   * What to do where a place needs an object and finds something else. Only a member that is null makes way. An
   * element of an array is left alone, and any other value would be lost, so its event is rejected.
   */
  inPlaceOf(kind: string, place: WriteNode, element: number): "keep" | "create" | RecordError {
    if (typeof place.segment !== "string" || !this.creates(place, element)) return "keep";
    if (kind === "null") return "create";
    const problem = `A step writes inside ${formatPath(place.field.path)}, which is ${kind} and not an object`;
    return new RecordError("invalid-event", `${problem}. Have the step write somewhere else.`);
  }
}

/** Whether the places within a place are an object's members, and not an array's elements. */
export function hasMembers(place: WriteNode): boolean {
  return typeof place.children[0]?.segment === "string";
}
