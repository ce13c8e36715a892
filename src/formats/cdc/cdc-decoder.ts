// What all CDC formats share: from the records that a format has read to a table's changes.

import { Byte } from "../../base/bytes.js";
import { getMessage, RecordError } from "../../base/errors.js";
import { parsePath } from "../../base/path.js";
import { giveBack } from "../../base/pool.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { TimeReader } from "../../base/time/reader.js";
import { Scanner } from "../../kernel/scanner.js";
import { type ChangeDetails, Op, type Rows } from "../../model/row.js";
import { HAS_KEY } from "../../model/status.js";
import { type Frames, FrameWriter } from "../frames.js";
import { splitObject } from "../json/text.js";
import { validateObjects } from "../json/validation.js";
import type { RowNormalizer } from "../rows/normalizer.js";
import type { RowOrigin } from "../rows/row-writer.js";
import type { CdcFormat, CdcFormatContext, CdcRecord } from "./contract.js";
import { recode } from "./recoders.js";
import { TableFilter } from "./table-filter.js";

export interface CdcSpec extends Pick<RuntimeContext, "limits" | "warn"> {
  readonly normalizer: RowNormalizer;
  /** Set if the table has versions. */
  readonly commitTimes: TimeReader | undefined;
  readonly table: string | undefined;
}

/** One of the rows that are handed to the shaper. */
interface DecodedChange extends ChangeDetails {
  readonly op: Op;
  /** Whether it deletes the key that the next change's row had before. */
  readonly isMove?: boolean;
  readonly keylessFault?: RecordError | undefined;
}

const BAD_CHANGE = { json: "", op: Op.upsert, commit: undefined, mayLackOldKey: false };

export class CdcDecoder {
  readonly #format: CdcFormat;
  readonly #scanner: Scanner;
  readonly #filter: TableFilter;
  /** The members of a row that its key lies in. */
  readonly #keyNames: readonly string[];

  constructor(
    create: (context: CdcFormatContext) => CdcFormat,
    private readonly spec: CdcSpec,
  ) {
    const { normalizer } = spec;
    const warned = new Set<string>();
    const warn = (message: string): void => {
      if (warned.size < warned.add(message).size) spec.warn(message);
    };
    this.#format = create({
      spelling: normalizer.spelling,
      typeOf: (column) => normalizer.typeOf(column),
      typings: normalizer.typings,
      warn,
    });
    this.#scanner = new Scanner(this.#format.paths);
    this.#filter = new TableFilter(spec.table, warn);
    this.#keyNames = normalizer.keyShape.columns.flatMap((column) => [column, String(parsePath(column)?.[0])]);
  }

  decode(frames: Frames, { locate }: RowOrigin): Rows {
    const scanner = this.#scanner;
    const { bytes, tape, faults } = validateObjects(frames, {
      scanner,
      maxDepth: this.spec.limits.maxDepth,
      compactIf: 0,
    });
    const out = new FrameWriter(frames.bytes.length);
    const changes: DecodedChange[] = [];
    for (let record = 0; record < frames.lines.length; record++) {
      const valueAt = (cell: number): string | undefined => {
        const [start, end] = [tape.words[record * tape.stride + cell]!, tape.words[record * tape.stride + cell + 1]!];
        return start === end || bytes[start] === Byte.null ? undefined : bytes.toString("utf8", start, end);
      };
      const read = faults.get(record) ?? this.#filter.apply(this.#format.read(scanner.cells.map(valueAt)));
      if (read === undefined || (read instanceof RecordError && isNullFrame(frames, record))) continue;
      const rows = read instanceof RecordError ? read : this.#rowsOf(read);
      for (const { json, ...change } of rows instanceof RecordError ? [BAD_CHANGE] : rows) {
        out.text.text(json);
        out.endFrame(1, rows instanceof RecordError ? rows : undefined);
        changes.push({ ...change, frame: record });
      }
    }
    giveBack(tape.words);
    return this.#finish(
      this.spec.normalizer.normalize(out.finish(), { locate: (row) => locate(changes[row]!.frame) }),
      changes,
    );
  }

  #rowsOf(captured: CdcRecord): (Omit<DecodedChange, "frame"> & { readonly json: string })[] | RecordError {
    const { op, rows, time, sequence = Number.NaN, mayLackOldKey = false, keylessFault, recoders } = captured;
    const commit = time === undefined ? undefined : { timeMs: time, sequence };
    try {
      return rows.flatMap(({ row, old, unchangedColumns: all }) => {
        const unchangedColumns = all?.filter((column) => this.spec.normalizer.keeps(column));
        const change = {
          op,
          commit,
          mayLackOldKey,
          keylessFault,
          json: row,
          ...(unchangedColumns?.length && { unchangedColumns }),
        };
        if (!row.startsWith("{") || (recoders.size === 0 && !old?.startsWith("{"))) return [change];
        const members = splitObject(row);
        if (recoders.size > 0) change.json = recode(members, recoders);
        const before = old?.startsWith("{") ? splitObject(old) : members;
        if (this.#keyNames.every((name) => !before.has(name) || before.get(name) === members.get(name)))
          return [change];
        const json = recode(new Map([...members, ...before]), recoders);
        return [{ op: Op.delete, commit, mayLackOldKey, isMove: true, json }, change];
      });
    } catch (error) {
      return new RecordError("invalid-event", getMessage(error));
    }
  }

  #finish(rows: Rows, changes: readonly DecodedChange[]): Rows {
    const { keys } = rows;
    const { commitTimes } = this.spec;
    const faults = new Map(rows.faults);
    const ops = Uint8Array.from(changes, ({ op }) => op);
    const times = commitTimes && (rows.times ?? new Float64Array(changes.length).fill(Number.NaN));
    for (const [row, { op, commit, isMove, keylessFault }] of changes.entries()) {
      const time = commit?.timeMs;
      const hasKey = keys.statuses[row] === HAS_KEY;
      const isRemoval = op === Op.delete || op === Op.truncate;
      // All that counts of a deleted row is its key, and some databases send filler for the rest.
      if (op === Op.truncate || (isRemoval && hasKey) || isMove) faults.delete(row);
      if (isMove && (!hasKey || keys.keyAt(row) === keys.keyAt(row + 1) || faults.has(row + 1))) ops[row] = Op.none;
      if (keylessFault !== undefined && !hasKey) faults.set(row, keylessFault);
      // A delete without a key needs its time too, since the key of its record may yet name its row.
      if (
        times === undefined ||
        (faults.has(row) && keylessFault === undefined) ||
        (rows.times !== undefined && !isRemoval)
      )
        continue;
      const commitMs = op === Op.snapshot && time === undefined ? -Infinity : commitTimes!.fromValue(time);
      if (commitMs instanceof RecordError) faults.set(row, commitMs);
      else times[row] = commitMs;
    }
    return { ...rows, faults, ops, times, details: changes };
  }
}

/** In a file, a tombstone is a line that holds only `null`. */
function isNullFrame({ bytes, spans }: Frames, frame: number): boolean {
  return bytes.toString("latin1", spans[frame * 2], spans[frame * 2 + 1]).trim() === "null";
}
