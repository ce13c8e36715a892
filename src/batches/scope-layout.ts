import { upTo } from "../base/bytes.js";
import type { ArrayScope } from "../model/scan-plan.js";

/** How the elements of a chain's scopes nest in one batch. The elements of each scope are numbered in input order. */
export class ScopeLayout {
  /** By scope: element `i` of the parent scope has the elements from `firsts[i]` up to `firsts[i + 1]`. */
  readonly #firsts: Uint32Array[];

  constructor(eventCount: number) {
    this.#firsts = [Uint32Array.of(0, eventCount)];
  }

  add(scope: ArrayScope, firsts: Uint32Array): void {
    this.#firsts[scope.id] = firsts;
  }

  countOf(scope: ArrayScope): number {
    return this.#firsts[scope.id]!.at(-1)!;
  }

  /** Returns the first element of `inner` within each element of scope `outer`, followed by their total. */
  findFirsts(outer: number, inner: ArrayScope): Uint32Array {
    if (inner.id === outer) return upTo(this.countOf(inner) + 1);
    const firsts = this.#firsts[inner.id]!;
    const parent = inner.array!.scope;
    return parent.id === outer ? firsts : this.findFirsts(outer, parent).map((element) => firsts[element]!);
  }

  /** Returns, for each element of `inner`, the element of `outer` that contains it. */
  findOwners(outer: ArrayScope, inner: ArrayScope): Uint32Array {
    if (outer.id === inner.id) return upTo(this.countOf(inner));
    const firsts = this.findFirsts(outer.id, inner);
    const owners = new Uint32Array(this.countOf(inner));
    for (let owner = 0; owner < firsts.length - 1; owner++) owners.fill(owner, firsts[owner], firsts[owner + 1]);
    return owners;
  }
}
