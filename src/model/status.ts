/** The outcome of the lookup of one slot. Statuses are numbers so that those of a batch fit one typed array. */
export const Status = {
  /** Not answered yet. */
  waiting: 0,
  found: 1,
  /** The table was queried, and has no such row. */
  missing: 2,
  /** The key is null or absent, so the table was not queried. */
  noKey: 3,
  /** The key cannot be queried, or its row cannot be read. Only this slot's event is rejected. */
  refused: 4,
  /** The source is down, so nothing is known. */
  failed: 5,
  /** The source is down, and this is the row that it last returned. */
  stale: 6,
  /** The source is down, and this is the fallback's row. */
  fallback: 7,
  /** The source is down, and the last complete copy of its rows has no such row. */
  staleMiss: 8,
  /** The step does not apply to the event, so the table was not queried. */
  skipped: 9,
} as const;

export type Status = (typeof Status)[keyof typeof Status];

/** Marks a probe's slot that has a key. It equals `waiting`, since answers start as a copy of the probe's statuses. */
export const HAS_KEY = Status.waiting;

/** The values of a step's `status` field. */
export type StatusName = "found" | "missing" | "stale" | "fallback" | "failed";

/** The counters of a step. */
export type StepCounter = StatusName | "noKey" | "skipped";

export interface StatusInfo {
  readonly name: StatusName;
  readonly counter: StepCounter;
  readonly hasRow: boolean;
  /** Whether `how: inner` drops the event. */
  readonly isMiss: boolean;
}

const FAILED: StatusInfo = { name: "failed", counter: "failed", hasRow: false, isMiss: false };

/** What each status means to a step, by its number. */
export const STATUS_INFO: readonly StatusInfo[] = Object.values({
  [Status.waiting]: FAILED,
  [Status.found]: { name: "found", counter: "found", hasRow: true, isMiss: false },
  [Status.missing]: { name: "missing", counter: "missing", hasRow: false, isMiss: true },
  [Status.noKey]: { name: "missing", counter: "noKey", hasRow: false, isMiss: true },
  [Status.refused]: FAILED,
  [Status.failed]: FAILED,
  [Status.stale]: { name: "stale", counter: "stale", hasRow: true, isMiss: false },
  [Status.fallback]: { name: "fallback", counter: "fallback", hasRow: true, isMiss: false },
  [Status.staleMiss]: { name: "stale", counter: "missing", hasRow: false, isMiss: true },
  [Status.skipped]: { name: "missing", counter: "skipped", hasRow: false, isMiss: false },
} satisfies Record<Status, StatusInfo>);
