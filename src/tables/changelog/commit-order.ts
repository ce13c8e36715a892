// Orders changes across a topic's partitions. Partitions are read in any order, so only commit positions can tell.
import { type CommitPosition, Op, type Rows } from "../../model/row.js";
import type { Truncate } from "../../state/stores.js";

/** Undefined if the log does not say where a change was committed. */
type Commit = CommitPosition | undefined;
export type Truncates = readonly Truncate[];

/**
 * Within this span the sequence decides, since commit times are coarse and may be a little out of order. Beyond it the
 * times decide, since a binlog's positions restart after a failover.
 */
const SEQUENCE_SPAN_MS = 60_000;
/** A table with versions needs the first truncate after a change, and a partition may lag behind several. */
const MAX_TRUNCATES = 32;

/** Returns false if either commit is unknown, or they cannot be told apart. The order of reading then applies. */
export function isCommittedBefore(a: Commit, b: Commit): boolean {
  if (a === undefined || b === undefined) return false;
  const usesSequence = !Number.isNaN(a.sequence + b.sequence) && Math.abs(a.timeMs - b.timeMs) < SEQUENCE_SPAN_MS;
  return usesSequence ? a.sequence < b.sequence : a.timeMs < b.timeMs;
}

/** Returns the first truncate that was read from another partition, and committed after `commit`. */
export function findLaterTruncate(truncates: Truncates, partition: string, commit: Commit): Truncate | undefined {
  return truncates.find((one) => one.partition !== partition && isCommittedBefore(commit, one.commit));
}

/** Returns the known truncates plus those among the chosen changes, oldest first. */
export function addTruncates(known: Truncates, changes: Rows, chosen: readonly number[], partition: string): Truncates {
  const { ops, details } = changes;
  const commits = chosen.flatMap((change) => (ops![change] === Op.truncate ? (details![change]!.commit ?? []) : []));
  const all = [...known, ...commits.map((commit) => ({ partition, commit }))];
  return all.sort((a, b) => a.commit.timeMs - b.commit.timeMs).slice(-MAX_TRUNCATES);
}

/** Returns whether a known truncate was committed after `first` and before `second`. */
export function isTruncatedBetween(truncates: Truncates, first: Commit, second: Commit): boolean {
  return truncates.some(({ commit }) => isCommittedBefore(first, commit) && isCommittedBefore(commit, second));
}
