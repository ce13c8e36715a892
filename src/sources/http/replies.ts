// Finds the rows, or the failure, in the JSON body of an HTTP service's reply.

import { Byte, NO_BYTES } from "../../base/bytes.js";
import { RequestError } from "../../base/errors.js";
import type { PlainPath } from "../../base/path.js";
import { formatPath } from "../../base/path.js";
import { quote } from "../../base/wording.js";
import { EvaluationFailure } from "../../expressions/errors.js";
import { Evaluator } from "../../expressions/evaluator.js";
import type { Expression } from "../../expressions/syntax.js";
import { pickJson, splitArray, splitObject } from "../../formats/json/text.js";
import { Probe } from "../../model/probe.js";
import type { SourceContext } from "../context.js";
import type { ResultBuilder } from "../result-builder.js";

/** Returns the JSON at `rowsAt`. A body that is not JSON comes from a proxy or a login page, so it is an outage. */
export function pickRows(body: Buffer, at: PlainPath): Buffer {
  const found = pickJson(body, at);
  if (found?.[0] !== undefined) return found[0];
  throw new RequestError(found ? `its reply has nothing at ${formatPath(at)} (rowsAt).` : "its reply is not JSON.");
}

export function isNull(json: Buffer): boolean {
  return json.length === 4 && json.toString() === "null";
}

export function addListedRows(json: Buffer, result: ResultBuilder): void {
  const rows = splitArray(json);
  if (rows === undefined) {
    const fix = "Set rowsAt to the path of the rows, or keyedRows if they are under their keys.";
    throw new RequestError(`its reply is not an array. ${fix}`, { isPermanent: true });
  }
  for (const row of rows) if (!isNull(row)) result.add(row);
}

/** Adds the values of an object, each as the row of the key that it is under. */
export function addKeyedRows(json: Buffer, result: ResultBuilder, { normalizer: { keyShape } }: SourceContext): void {
  // PHP writes an empty object as an empty array.
  if (json[0] !== Byte.openObject && splitArray(json)?.length !== 0)
    throw new RequestError("its reply is not an object, as keyedRows needs. Check rowsAt.", { isPermanent: true });
  const members = json[0] === Byte.openObject ? [...splitObject(json)].filter(([, row]) => row !== "null") : [];
  const keys = new Probe(members.length, keyShape, keyShape.columns).addValues([members.map(([key]) => key)]);
  for (const slot of keys.keyedSlots()) result.addOneOrMore(Buffer.from(members[slot]![1]), keys.keyAt(slot));
}

/** Creates a check that throws a `RequestError` for a body that `failWhen` is true of, or cannot be evaluated on. */
export function createFailureCheck(
  failWhen: Expression,
  { runtime, warn, normalizer }: SourceContext,
): (body: Buffer) => void {
  const warned = new Set<string>();
  const evaluator = new Evaluator(failWhen, {
    zone: normalizer.spelling.zone,
    clock: runtime.clock,
    maxTextLength: runtime.limits.maxEventBytes,
    warn(kind, describe) {
      if (!warned.has(kind)) warn(`failWhen: ${describe()}`);
      warned.add(kind);
    },
  });
  return (body) => {
    const values = pickJson(body, ...(failWhen.paths as PlainPath[]));
    if (values === undefined) throw new RequestError("its reply is not JSON.");
    evaluator.columns = values.map((bytes = NO_BYTES) => ({ bytes, spans: Uint32Array.of(0, bytes.length) }));
    let problem: string | undefined;
    try {
      const { value } = evaluator.evaluate(0);
      if (value !== null && value !== false) problem = value === true ? "is true" : "is not a boolean";
    } catch (error) {
      if (!(error instanceof EvaluationFailure)) throw error;
      problem = `has no value (${error.problem})`;
    }
    const shown = values.find((value) => value !== undefined) ?? body;
    if (problem !== undefined)
      throw new RequestError(`failWhen ${problem} for its reply: ${quote(shown.toString("utf8", 0, 1024), 200)}`);
  };
}
