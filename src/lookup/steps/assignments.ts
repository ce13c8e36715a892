// What the steps on fields share: their paths, their `when`, and paths that get the values of expressions.

import * as z from "zod";
import { parsedOption } from "../../base/options.js";
import type { Path } from "../../base/path.js";
import { PATH_FORM, parsePathOrName } from "../../base/path.js";
import { ColumnOutput } from "../../batches/columns.js";
import { eventExpressionOption, expressionOption } from "../../expressions/options.js";
import type { Expression } from "../../expressions/syntax.js";
import type { Column, StepOutput } from "../../model/column.js";
import type { ArrayScope } from "../../model/scan-plan.js";
import { Status } from "../../model/status.js";
import type { StepEvents } from "../chain/events.js";

export interface Assignment {
  readonly path: Path;
  readonly value: Expression;
}

/** A path that a step writes or removes. It may have a name in backticks, as the expressions beside it do. */
export const fieldPathOption = parsedOption(z.string({ error: PATH_FORM }), PATH_FORM, parseFieldPath);

function parseFieldPath(text: string): Path | undefined {
  if (!text.includes("`")) return parsePathOrName(text);
  const { root, paths } = expressionOption.safeParse(text).data ?? {};
  return root?.kind === "path" ? paths![0] : undefined;
}

export const assignmentsOption = z
  .record(z.string(), expressionOption)
  .transform((given, context): Assignment[] =>
    Object.entries(given).flatMap(([name, value]) => {
      const path = parseFieldPath(name);
      if (path !== undefined) return { path, value };
      context.issues.push({ code: "custom", input: name, path: [name], message: `is not ${PATH_FORM}.` });
      return [];
    }),
  )
  .refine((assignments) => assignments.length > 0, "must not be empty.");

export const whenOption = eventExpressionOption
  .optional()
  .describe("An expression. Unless it is true, the step leaves the event alone.");

export function listCopies(assignments: readonly Assignment[]): (readonly [from: Path, to: Path])[] {
  return assignments.flatMap(({ path, value }) =>
    value.root.kind === "path" ? [[value.paths[0]!, path] as const] : [],
  );
}

/** Returns the output for a column. A slot whose value is absent has the status `missing`. */
export function createColumnOutput(column: Column, events: StepEvents, scope: ArrayScope): StepOutput {
  const statuses = events.listStatuses(scope);
  const active = events.listActive(scope);
  for (let i = 0; i < active.length; i++) if (column.isAbsent(active[i]!)) statuses[active[i]!] = Status.missing;
  return new ColumnOutput(column, statuses);
}
