// What a step writes to a field. It depends on the status of the slot.

import type { Json } from "../base/json.js";
import { deepFreeze, parse } from "../base/json.js";
import { STATUS_INFO, Status } from "./status.js";

export type ValueSource = (
  | { readonly kind: "row" }
  | { readonly kind: "column"; readonly column: number }
  | { readonly kind: "literal"; readonly json: string; readonly value: Json }
  | { readonly kind: "removal" }
  | { readonly kind: "nothing" }
) & {
  /** Whether the value is written only to a field that is absent or null. */
  readonly fillsOnly?: boolean;
};

export const ROW: ValueSource = { kind: "row" };
export const REMOVAL: ValueSource = { kind: "removal" };
export const NOTHING: ValueSource = { kind: "nothing" };
export const NULL = createLiteral("null");

export function createLiteral(json: string): ValueSource {
  return { kind: "literal", json, value: deepFreeze(parse(json)) };
}

/** Returns a source for each status. An outcome that is left out writes null. */
export function listValueSources(
  by: Readonly<Partial<Record<"found" | "missing" | "failed" | "skipped", ValueSource>>>,
): ValueSource[] {
  return STATUS_INFO.map(({ hasRow, isMiss }, status) => {
    if (status === Status.skipped) return by.skipped ?? NULL;
    return (hasRow ? by.found : isMiss ? by.missing : by.failed) ?? NULL;
  });
}

/** Whether a source changes a field. `hasValue` is false if the field is absent or null. */
export function replaces(source: ValueSource, hasValue: boolean): boolean {
  return source.kind !== "nothing" && !(hasValue && source.fillsOnly);
}

export function isRemoval({ valueSources }: { readonly valueSources: readonly ValueSource[] }): boolean {
  return valueSources[Status.found]!.kind === "removal";
}
