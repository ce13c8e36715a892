// The rules of `reload.since` that all sources share.

import { ConfigError } from "../base/errors.js";
import { UNIT_NANOS } from "../base/time/counts.js";
import { quote } from "../base/wording.js";
import type { SourceContext } from "./context.js";

/** Returns how many of a number column's units make a millisecond, if `types` says that it holds epoch times. */
export function findUnitsPerMs({ normalizer }: SourceContext, column: string): number | undefined {
  const typing = normalizer.typings.get(column);
  if (typing?.type !== "timestamp" || typing.format !== undefined) return undefined;
  return Number(UNIT_NANOS.ms) / Number(UNIT_NANOS[typing.unit ?? "ms"]);
}

export function createSinceTypeError(column: string): ConfigError {
  return new ConfigError(`reload.since needs a column of times or numbers, which ${quote(column)} is not.`);
}
