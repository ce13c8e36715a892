import { once } from "node:events";
import * as z from "zod";
import { CAUGHT_UP } from "../model/feed.js";
import type { ChangelogSource } from "../model/source.js";
import { defineSource } from "./contract.js";
import { commonOptions } from "./options.js";

export const pushOptions = z.strictObject({ type: z.literal("push"), ...commonOptions });

export const push = defineSource({
  options: pushOptions,
  traits: () => ({ isLocal: true, acceptsPushes: true }),
  create: { changelog: createPushSource },
});

/** Creates an empty, caught-up feed. A pushed change goes straight to the table, and its caller waits for it. */
export function createPushSource(): ChangelogSource {
  return {
    description: "pushed changes",
    changes: {
      canReconnect: false,
      isBounded: false,
      async *read(_from, signal) {
        yield CAUGHT_UP;
        if (!signal.aborted) await once(signal, "abort");
      },
    },
    close: async () => {},
  };
}
