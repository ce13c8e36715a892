/** What a table says of one slot. They are numbers so that a batch's statuses fit one typed array. */
export const Status = {
  /** Not answered yet. */
  waiting: 0,
  found: 1,
  /** The table was asked, and has no such row. */
  missing: 2,
  /** The key is null or absent, so the table was not asked. */
  noKey: 3,
  /** This key cannot be asked for, or its row cannot be read. Its event is rejected, and no other. */
  refused: 4,
  /** The source is down, so nothing is known. */
  failed: 5,
  /** The source is down, and this is the row that it last gave. */
  stale: 6,
  /** The source is down, and this is the fallback's row. */
  fallback: 7,
  /** The source is down, and the rows that it last gave, which were all that it had, lack this one. */
  staleMiss: 8,
} as const;

export type Status = (typeof Status)[keyof typeof Status];

/** The status of a slot of a probe that has a key. Answers begin as a copy of those statuses, and so it is `waiting`. */
export const HAS_KEY = Status.waiting;

/** What a step's `status` field says. */
export type StatusName = "found" | "missing" | "stale" | "fallback" | "failed";

/** The counters of a step. */
export type StepCounter = StatusName | "noKey";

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
  [Status.staleMiss]: { name: "stale", counter: "stale", hasRow: false, isMiss: true },
} satisfies Record<Status, StatusInfo>);
