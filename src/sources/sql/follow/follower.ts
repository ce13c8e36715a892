import type { ChangelogSource, InvalidationSource } from "../../../model/source.js";
import type { FollowedSource } from "./log-reader.js";

type Following = Pick<ChangelogSource, "changes"> & Pick<InvalidationSource, "invalidations" | "checkFeed">;

/** Returns the parts of a source that follow the database. Their code is loaded on first use. */
export function createFollower(source: FollowedSource): Following {
  const traits = { canReconnect: true, isBounded: false };
  return {
    changes: {
      ...traits,
      canRebuild: true,
      async *read(from, signal) {
        yield* (await import("./feeds.js")).readChanges(source, from, signal);
      },
    },
    invalidations: {
      ...traits,
      async *read(_from, signal) {
        yield* (await import("./feeds.js")).readInvalidations(source, signal);
      },
    },
    async checkFeed(signal) {
      const log = await source.createLog(await source.describe(signal));
      return source.sessions.use(signal, (session) => log.check(session));
    },
  };
}
