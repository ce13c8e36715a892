import * as z from "zod";
import { isObject } from "../base/json.js";
import { ONLY_PARTITION } from "../model/feed.js";
import type { ChangelogSource, ScanSource } from "../model/source.js";
import type { SourceContext } from "./context.js";
import { defineSource } from "./contract.js";
import { commonOptions } from "./options.js";

const inlineOptions = z.strictObject({
  type: z.literal("inline"),
  rows: z
    .array(z.custom<object>(isObject, { error: "must be a row, such as { id: 1, name: kettle }." }))
    .describe("The rows."),
  ...commonOptions,
});

export const inline = defineSource({
  options: inlineOptions,
  traits: () => ({ isLocal: true, isInConfig: true }),
  create: { preload: createSource, changelog: createSource },
});

function createSource({ rows }: z.output<typeof inlineOptions>, context: SourceContext): ScanSource & ChangelogSource {
  const { normalizer, decode } = context;
  const origin = { locate: (row: number) => `source.rows[${row}]` };
  return {
    description: "its inline rows",
    isSelfNaming: true,
    async *scan() {
      yield normalizer.normalizeValues(rows, origin);
    },
    changes: {
      canReconnect: false,
      isBounded: true,
      async *read() {
        yield { kind: "items", partition: ONLY_PARTITION, items: decode(normalizer.toFrames(rows), origin) };
      },
    },
    close: async () => {},
  };
}
