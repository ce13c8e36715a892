// The handling of bad rows, repeated keys and keys with too many rows, which is the same in every table mode.

import { BadRowError, prefixTableName, RecordError } from "../base/errors.js";
import type { OutageEdge, RuntimeContext } from "../base/runtime-context.js";
import { redactSecrets } from "../base/secrets.js";
import { count } from "../base/wording.js";
import { formatKey, type Key, type KeyShape, splitKey } from "../model/key.js";
import { Op, type Rows } from "../model/row.js";
import { HAS_KEY } from "../model/status.js";
import type { RowOrder } from "../state/stores.js";
import type { RequestPolicy } from "./request-executor.js";

export interface TableSpec {
  readonly name: string;
  readonly keyShape: KeyShape;
  /** The key columns that `types` does not name. */
  readonly untypedKeyColumns: readonly string[];
  readonly many: boolean;
  readonly order: RowOrder | undefined;
  /** The durations are in milliseconds. */
  readonly version: { readonly maxDelay: number; readonly idleTimeout: number; readonly retain: number } | undefined;
  readonly onBadRow: "fail" | "skip";
  readonly requests: RequestPolicy;
}

/** Only this many bad rows are logged, since they come in floods. */
const MAX_BAD_ROW_WARNINGS = 10;

const FLOAT_SPELLING = /^-?(\d(\.\d+)?[eE]\+\d+|[1-9]\d*\.0)$/;

export class RowRules {
  badRows = 0;
  #keylessRows = 0;
  readonly #warned = new Set<string>();

  constructor(
    private readonly spec: TableSpec,
    private readonly runtime: RuntimeContext,
  ) {}

  get skippedRows(): number {
    return this.badRows + this.#keylessRows;
  }

  /** Returns the scanned rows that have a key and no error. @throws BadRowError for a bad row that is not skipped. */
  selectUsableRows(rows: Rows): number[] {
    const selectUsableRows: number[] = [];
    const { statuses } = rows.keys;
    this.#checkKeySpelling(rows);
    for (let row = 0; row < statuses.length; row++) {
      if (rows.faults.size > 0 && rows.faults.has(row)) this.skipOrThrow(rows.locate(row), rows.faults.get(row)!);
      else if (statuses[row] === HAS_KEY) selectUsableRows.push(row);
      else this.#keylessRows++;
    }
    return selectUsableRows;
  }

  /** Returns the usable changes. A change without a key is a bad row, since the row that it deletes would stay. */
  selectUsableChanges(changes: Rows): number[] {
    const { keys, faults, ops, records, details, locate } = changes;
    const selectUsableRows: number[] = [];
    this.#checkKeySpelling(changes);
    for (let change = 0; change < keys.count; change++) {
      // In a CDC format, the record key of a delete can also identify its row.
      const hasRecordKey = (): boolean =>
        details !== undefined && records?.keyOf(records.recordOf(change)) !== undefined;
      const op = ops![change];
      const needsKey = op !== Op.truncate && op !== Op.none;
      const isKeyless = needsKey && keys.statuses[change] !== HAS_KEY && !(op === Op.delete && hasRecordKey());
      const fault = faults.get(change) ?? (isKeyless ? this.#createKeylessError() : undefined);
      if (fault !== undefined) this.skipOrThrow(locate(change), fault);
      else if (op !== Op.none) selectUsableRows.push(change);
    }
    return selectUsableRows;
  }

  reportKeyless(): void {
    const key = this.spec.keyShape.columns.join(" or ");
    if (this.#keylessRows > 0)
      this.warn(`skipped ${count(this.#keylessRows, "row")} in which ${key} is null or absent.`);
  }

  skipOrThrow(location: string, fault: RecordError): void {
    const problem = this.onBadRow(location, fault);
    if (problem !== undefined) throw new BadRowError(problem);
  }

  /** Applies `onBadRow`. Returns the error message for the user, or undefined if the row is skipped. */
  onBadRow(location: string, { message, isEncodingError }: RecordError): string | undefined {
    const problem = `${location}: ${message}`;
    // Do not suggest skipping for an encoding error, since that would drop every row with an accent.
    const fix = isEncodingError ? "" : " To go on without such rows, set onBadRow: skip.";
    if (this.spec.onBadRow === "fail") return problem + fix;
    if (++this.badRows <= MAX_BAD_ROW_WARNINGS) {
      this.warn(`skipped ${problem}${this.badRows === MAX_BAD_ROW_WARNINGS ? " Further ones are only counted." : ""}`);
    }
    return undefined;
  }

  onRepeat(key: Key): void {
    if (this.spec.version !== undefined) return;
    const fix = "Set many: true to get them all, or add a column to the key.";
    this.warnOnce("repeat", `some keys have several rows, such as ${formatKey(key)}. The last row wins. ${fix}`);
  }

  /** Returns an error if a key has more rows than `limits.maxRowsPerKey` allows. */
  checkCount(key: Key, rowCount: number): RecordError | undefined {
    const maxRows = this.runtime.limits.maxRowsPerKey;
    if (rowCount <= maxRows) return undefined;
    const problem = `the key ${formatKey(key)} has more than ${count(maxRows, "row")}`;
    return this.createLookupError(`${problem}. Raise limits.maxRowsPerKey if that is intended.`);
  }

  createLookupError(problem: string): RecordError {
    return new RecordError("lookup-failed", redactSecrets(prefixTableName(this.spec.name, problem)));
  }

  warn(message: string, edge?: OutageEdge): void {
    this.runtime.warn(prefixTableName(this.spec.name, message), edge);
  }

  warnOnce(topic: string, message: string): void {
    if (!this.#warned.has(topic)) this.warn(message);
    this.#warned.add(topic);
  }

  /** Warns of keys such as `1e+05` or `7.0`, from spreadsheets, R or pandas. As text they match no event's number. */
  #checkKeySpelling({ keys, locate }: Rows): void {
    const { untypedKeyColumns } = this.spec;
    const { bytes } = keys;
    if (untypedKeyColumns.length === 0 || this.#warned.has("float") || !(bytes.includes("+") || bytes.includes(".0")))
      return;
    for (const row of keys.keyedSlots()) {
      const parts = splitKey(keys.keyAt(row));
      const column = untypedKeyColumns.find((name) => FLOAT_SPELLING.test(parts[keys.shape.columns.indexOf(name)]!));
      if (column === undefined) continue;
      const problem = `the key ${formatKey(keys.keyAt(row))} is text, and so matches no number`;
      const fix = `If it is a number, set types: { ${column}: number }; if not, the type string ends this warning.`;
      return void this.warnOnce("float", `${locate(row)}: ${problem}. ${fix}`);
    }
  }

  #createKeylessError(): RecordError {
    const columns = this.spec.keyShape.columns.join(" or no ");
    return new RecordError("invalid-key", `The change has no ${columns}, the table's key.`);
  }
}
