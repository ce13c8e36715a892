// The order of changes across a topic's partitions, which are read in any order. Only their commits tell it.
import { type CommitPosition, Op, type Rows } from "../../model/row.js";
import type { Truncate } from "../../state/stores.js";

/**
 * Within this span the sequence decides, since commit times are coarse and may be a little out of order. Beyond it the
 * times do, since a binlog's positions start anew after a failover.
 */
const SEQUENCE_SPAN_MS = 60_000;
/** A table with versions needs the first truncate after a change, and a partition may lag behind several. */
const MAX_TRUNCATES = 32;

/** False if either is unknown, or they cannot be told apart. Then the order of reading holds. */
export function isCommittedBefore(a: CommitPosition | undefined, b: CommitPosition | undefined): boolean {
  if (a === undefined || b === undefined) return false;
  const usesSequence = !Number.isNaN(a.sequence + b.sequence) && Math.abs(a.timeMs - b.timeMs) < SEQUENCE_SPAN_MS;
  return usesSequence ? a.sequence < b.sequence : a.timeMs < b.timeMs;
}

/** The first truncate that was read from another partition, and committed after a change. */
export function findLaterTruncate(
  truncates: readonly Truncate[],
  partition: string,
  commit: CommitPosition | undefined,
): Truncate | undefined {
  return truncates.find((one) => one.partition !== partition && isCommittedBefore(commit, one.commit));
}

/** The known truncates and those among some changes, oldest first. */
export function addTruncates(
  known: readonly Truncate[],
  { ops, details }: Rows,
  chosen: readonly number[],
  partition: string,
): readonly Truncate[] {
  const commits = chosen.flatMap((change) => (ops![change] === Op.truncate ? (details![change]!.commit ?? []) : []));
  const all = [...known, ...commits.map((commit) => ({ partition, commit }))];
  return all.sort((a, b) => a.commit.timeMs - b.commit.timeMs).slice(-MAX_TRUNCATES);
}

/** Whether a known truncate was committed after one change and before another. */
export function isTruncatedBetween(
  truncates: readonly Truncate[],
  first: CommitPosition | undefined,
  second: CommitPosition | undefined,
): boolean {
  return truncates.some(({ commit }) => isCommittedBefore(first, commit) && isCommittedBefore(commit, second));
}
