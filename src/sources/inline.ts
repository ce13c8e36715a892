import * as z from "zod";
import { isObject } from "../base/json.js";
import { ONLY_PARTITION } from "../model/feed.js";
import type { Source } from "../model/table.js";
import type { SourceContext } from "./context.js";
import { defineKind, LOCAL } from "./kind.js";
import { commonOptions } from "./options.js";

const inlineOptions = z.strictObject({
  type: z.literal("inline"),
  rows: z
    .array(z.custom<object>(isObject, { error: "must be a row, such as { id: 1, name: kettle }." }))
    .describe("The rows."),
  ...commonOptions,
});

export const inline = defineKind({
  options: inlineOptions,
  abilities: () => ({ ...LOCAL, isInConfig: true }),
  create: inlineSource,
});

function inlineSource({ rows }: z.output<typeof inlineOptions>, { shaper, decode }: SourceContext): Source {
  const provenance = { locate: (row: number) => `source.rows[${row}]` };
  return {
    description: "its inline rows",
    isSelfNaming: true,
    async *scan() {
      yield shaper.shapeValues(rows, provenance);
    },
    changes: {
      canReconnect: false,
      isBounded: true,
      async *read() {
        yield { kind: "items", partition: ONLY_PARTITION, items: decode(shaper.framesOf(rows), provenance) };
      },
    },
    close: async () => {},
  };
}
