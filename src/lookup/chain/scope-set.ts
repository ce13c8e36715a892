import type { Path, PlainPath } from "../../base/path.js";
import { samePath, wildcardPrefix } from "../../base/path.js";
import type { ArrayScope, ScopedField, WriteNode } from "../../model/scan-plan.js";

/** The fields that a chain's scan must find, grouped by the array that they lie in. */
export class ScopeSet {
  readonly scopes: ArrayScope[] = [{ id: 0, array: undefined, paths: [[]] }];

  /** Finds or adds the scope for `range`, which must be empty or end with a wildcard. */
  ensureScope(range: Path): ArrayScope {
    if (range.length === 0) return this.scopes[0]!;
    const array = this.ensureField(range.slice(0, -1));
    const known = this.scopes.find((scope) => scope.array !== undefined && samePath(scope.array.path, array.path));
    if (known === undefined) this.scopes.push({ id: this.scopes.length, array, paths: [[]] });
    return known ?? this.scopes.at(-1)!;
  }

  ensureField(path: Path): ScopedField {
    const range = wildcardPrefix(path);
    const scope = this.ensureScope(range);
    const within = path.slice(range.length) as PlainPath;
    if (!scope.paths.some((known) => samePath(known, within))) scope.paths.push(within);
    return { scope, index: scope.paths.findIndex((known) => samePath(known, within)), path };
  }
}

/** The paths that a chain writes. `fields` gets each of them, since an edit must find the value that is there. */
export class WriteTree {
  readonly root: WriteNode;

  constructor(private readonly fields: ScopeSet) {
    this.root = { segment: "", field: fields.ensureField([]), children: [], write: undefined };
  }

  ensureNode(path: Path): WriteNode {
    if (path.length === 0) return this.root;
    const { children } = this.ensureNode(path.slice(0, -1));
    const segment = path.at(-1)!;
    const known = children.find((child) => child.segment === segment);
    if (known === undefined)
      children.push({ segment, field: this.fields.ensureField(path), children: [], write: undefined });
    return known ?? children.at(-1)!;
  }
}
