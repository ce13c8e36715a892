// What every mode does about bad, repeated and numerous rows, so that a table answers the same in all of them.
import { BadRowError, prefixTableName, RecordError } from "../base/errors.js";
import type { RuntimeContext } from "../base/runtime-context.js";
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
  /** Its durations are in milliseconds. */
  readonly version: { readonly maxDelay: number; readonly idleTimeout: number; readonly retain: number } | undefined;
  readonly onBadRow: "fail" | "skip";
  readonly requests: RequestPolicy;
}

/** A warning of one kind is given this often, since bad rows come in floods. */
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

  /** The rows of a scan that have a key and no fault. @throws SidejoinError for a bad row that is not to be skipped. */
  usable(rows: Rows): number[] {
    const usable: number[] = [];
    const { statuses } = rows.keys;
    this.#checkKeySpelling(rows);
    for (let row = 0; row < statuses.length; row++) {
      if (rows.faults.size > 0 && rows.faults.has(row)) this.skipOrThrow(rows.locate(row), rows.faults.get(row)!);
      else if (statuses[row] === HAS_KEY) usable.push(row);
      else this.#keylessRows++;
    }
    return usable;
  }

  /** As `usable`, but a change without a key is a bad one, since what it was to delete would stay. */
  usableChanges(changes: Rows): number[] {
    const { keys, faults, ops, records, details, locate } = changes;
    const usable: number[] = [];
    this.#checkKeySpelling(changes);
    for (let change = 0; change < keys.count; change++) {
      // In a CDC format, the key of a delete's record can name its row too.
      const hasRecordKey = (): boolean =>
        details !== undefined && records?.keyOf(records.recordOf(change)) !== undefined;
      const isKeyless =
        keys.statuses[change] !== HAS_KEY &&
        ops![change] !== Op.truncate &&
        !(ops![change] === Op.delete && hasRecordKey());
      const fault = faults.get(change) ?? (isKeyless && ops![change] !== Op.none ? this.#keyless() : undefined);
      if (fault !== undefined) this.skipOrThrow(locate(change), fault);
      else if (ops![change] !== Op.none) usable.push(change);
    }
    return usable;
  }

  reportKeyless(): void {
    const key = this.spec.keyShape.columns.join(" or ");
    if (this.#keylessRows > 0)
      this.warn(`skipped ${count(this.#keylessRows, "row")} in which ${key} is null or absent.`);
  }

  skipOrThrow(place: string, fault: RecordError): void {
    const problem = this.onBadRow(place, fault);
    if (problem !== undefined) throw new BadRowError(problem);
  }

  /** What to tell the user about a row with a fault, or undefined if it is to be skipped. */
  onBadRow(place: string, { message, isOfEncoding }: RecordError): string | undefined {
    const problem = `${place}: ${message}`;
    // Skipping would drop every row with an accent.
    if (this.spec.onBadRow === "fail" && isOfEncoding) return problem;
    if (this.spec.onBadRow === "fail") return `${problem} To go on without such rows, set onBadRow: skip.`;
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

  /** The fault of a key with this many rows, if they are too many. */
  checkCount(key: Key, rowCount: number): RecordError | undefined {
    const most = this.runtime.limits.maxRowsPerKey;
    if (rowCount <= most) return undefined;
    const problem = `the key ${formatKey(key)} has more than ${count(most, "row")}`;
    return this.refusal(`${problem}. Raise limits.maxRowsPerKey if that is meant.`);
  }

  refusal(problem: string): RecordError {
    return new RecordError("lookup-failed", prefixTableName(this.spec.name, problem));
  }

  warn(message: string): void {
    this.runtime.warn(prefixTableName(this.spec.name, message));
  }

  warnOnce(topic: string, message: string): void {
    if (!this.#warned.has(topic)) this.warn(message);
    this.#warned.add(topic);
  }

  /** Spreadsheets, R and pandas write some whole numbers as `1e+05` or `7.0`, which as text match no event's number. */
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

  #keyless(): RecordError {
    return new RecordError(
      "invalid-key",
      `The change has no ${this.spec.keyShape.columns.join(" or no ")}, the table's key.`,
    );
  }
}
