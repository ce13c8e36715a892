// Bugs that the simulation must catch, to show that it can fail. Each is one small slip in the source.
// The search begins at `from`, a seed that is known to catch it. If the product changes, a later one will.

export const BUGS = {
  "outage-as-miss": {
    file: "src/tables/requery.ts",
    find: "? Status.fallback : Status.failed",
    put: "? Status.fallback : status",
    symptom: /got missing|is filtered|is lost/,
    from: 8,
  },
  "load-outlives-invalidation": {
    file: "src/cache/loading-cache.ts",
    find: "    flight.isDetached = true;\n",
    put: "",
    symptom: /got (found|missing|stale|fallback)|is filtered/,
    from: 46,
  },
  "stale-for-ever": {
    file: "src/cache/store.ts",
    find: "nowMs - this.policy.staleIfErrorMs",
    put: "this.policy.staleIfErrorMs > 0 ? 0 : nowMs",
    symptom: /got stale|got fallback/,
    from: 44,
  },
  "commit-past-a-gap": {
    file: "src/streams/kafka/group-input.ts",
    find: "while (tracked.unacknowledged[0]?.left === 0) tracked.offset = tracked.unacknowledged.shift()!.nextOffset;",
    put: "if (entry.left === 0) tracked.offset = Math.max(tracked.offset, entry.nextOffset);",
    symptom: /is lost/,
    from: 7,
  },
  "checkpoint-before-outputs": {
    file: "src/joins/driver/checkpointer.ts",
    find: "if (this.#unacknowledged > 0) await",
    put: "if (false) await",
    symptom: /never gives/,
    from: 119,
  },
  "checkpoint-not-synced": {
    file: "src/state/files.ts",
    find: "write(file).then(() => file.sync())",
    put: "write(file)",
    symptom: /Cannot use .*checkpoint|checkpoint is cut short/,
    from: 5,
  },
  "events-overtake": {
    file: "src/lookup/task-queue.ts",
    find: 'if (inFlight !== undefined || this.order === "input") return inFlight;',
    put: "if (inFlight !== undefined) return inFlight;",
    symptom: /comes after|has overtaken/,
    from: 1,
  },
  "cut-off-export-serves": {
    file: "src/tables/preloaded/loader.ts",
    find: "/ oldRows <= maxShrink) return generation;",
    put: "/ oldRows <= 1) return generation;",
    symptom: /got (missing|found|failed)|is (filtered|lost)/,
    from: 27,
  },
  "changelog-stale-for-ever": {
    file: "src/tables/changelog/changelog.ts",
    find: "outage: this.#outage, staleIfError, rules",
    put: "outage: this.#outage, staleIfError: Infinity, rules",
    symptom: /got (stale|fallback)|is filtered/,
    from: 81,
  },
  "commit-before-checkpoint": {
    file: "src/joins/driver/checkpointer.ts",
    find: "    if (JSON.stringify(label) !==",
    put: "    onSaved(places);\n    if (JSON.stringify(label) !==",
    symptom: /is committed, and its checkpoint/,
    from: 5,
  },
  "restored-events-uncounted": {
    file: "src/joins/driver/counters.ts",
    find: "this.#restored += join.pending;",
    put: "",
    symptom: /events pending, and its checkpoint/,
    from: 5,
  },
  "breaker-stays-open": {
    file: "src/tables/breaker.ts",
    find: "    this.#isHalfOpen = false;\n",
    put: "",
    symptom: /got (failed|stale|fallback)|is (outage|lookup-failed)|does not resume/,
    from: 8,
  },
};
