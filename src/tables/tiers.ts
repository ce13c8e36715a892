// Tiered tables: the keys that one table lacks are looked up in the next.

import { prefixTableName, RecordError } from "../base/errors.js";
import { Status } from "../model/status.js";
import type { TableReader } from "../model/table.js";
import type { RowConverter } from "./answers.js";
import { copyAnswers } from "./answers.js";
import type { RequeriedAnswers } from "./requery.js";
import { withRequery } from "./requery.js";

export interface TierSpec {
  readonly convert: RowConverter | undefined;
  readonly writesBack: boolean;
}

const UNANSWERED = [Status.missing, Status.failed, Status.stale, Status.staleMiss];

/** Sends the keys that a table lacks, and all keys while its source is down, to the next table, whose answer is final. */
export function withOnMiss(table: TableReader, next: TableReader, { convert, writesBack }: TierSpec): TableReader {
  const problem = `its row in "${next.name}" does not fit the types of this table.`;
  const unfitError = new RecordError("lookup-failed", prefixTableName(table.name, problem));

  function merge({ from, to, slots, positions, probe, firstStatuses }: RequeriedAnswers): void {
    // If both sources are down, a stale row is better than none.
    const keepsStale = (i: number): boolean =>
      from.statuses[i] === Status.failed && firstStatuses[slots[i]!] === Status.stale;
    for (const i of positions) {
      if (keepsStale(i)) to.statuses[slots[i]!] = Status.stale;
      else to.withdraw(slots[i]!);
    }
    copyAnswers(
      from,
      to,
      slots,
      positions.filter((i) => !keepsStale(i)),
      { convert, unfitError },
    );
    if (from.fetchedSlots === undefined) return;
    const fetched = positions.filter((i) => from.fetchedSlots!.has(i)).map((i) => slots[i]!);
    to.markFetched(fetched);
    const lacking = fetched.filter(
      (slot) => to.statuses[slot] === Status.found && firstStatuses[slot] === Status.missing,
    );
    if (writesBack && lacking.length > 0)
      table.writeBack!(new Map(lacking.map((slot) => [probe.keyAt(slot), to.rowAt(slot).json])));
  }

  const options = writesBack ? { marksFetched: true } : {};
  return withRequery(table, { after: UNANSWERED, attempts: 1, table: next, options, merge });
}
