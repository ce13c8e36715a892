// What all CDC formats share: from the records that a format has read to a table's changes.

import { Byte } from "../../core/bytes.js";
import { Fault, messageOf } from "../../core/errors.js";
import { parsePath } from "../../core/path.js";
import { giveBack } from "../../core/pool.js";
import { Op, type Rows } from "../../core/row.js";
import type { Runtime } from "../../core/runtime.js";
import { HAS_KEY } from "../../core/status.js";
import type { TimeReader } from "../../core/time/reader.js";
import { quote } from "../../core/wording.js";
import { Scanner } from "../../kernel/scanner.js";
import { checkObjects, notAnObject, TOMBSTONE } from "../formats/faults.js";
import { type Frames, FrameWriter } from "../formats/frames.js";
import { membersOf } from "../formats/json-text.js";
import type { RowShaper } from "../rows/row-shaper.js";
import type { Provenance } from "../rows/row-writer.js";
import type { Captured, CdcFormat, FormatContext } from "./format.js";
import { recode } from "./recoders.js";
import { TableFilter } from "./table-filter.js";

export interface CdcSpec extends Pick<Runtime, "limits" | "warn"> {
  readonly shaper: RowShaper;
  /** Set if the table has versions. */
  readonly commitTimes: TimeReader | undefined;
  readonly table: string | undefined;
}

/** One of the rows that are handed to the shaper. */
interface Change {
  readonly record: number;
  readonly op: Op;
  readonly time?: number | undefined;
  /** Whether it deletes the key that the next change's row had before. */
  readonly isMove?: boolean;
}

/** A tombstone, as a file has it. */
const NULL = notAnObject("null").message;
const UNSENT = Buffer.from("__debezium_unavailable_value");
const UNSENT_FAULT = new Fault(
  "invalid-event",
  'It lacks a large value that did not change. Give the table REPLICA IDENTITY FULL, or leave the value out of "columns".',
);

export class CdcDecoder {
  readonly #format: CdcFormat;
  readonly #scanner: Scanner;
  readonly #filter: TableFilter;
  /** The members of a row that its key lies in. */
  readonly #keyNames: readonly string[];

  constructor(
    create: (context: FormatContext) => CdcFormat,
    private readonly spec: CdcSpec,
  ) {
    const { shaper } = spec;
    const warned = new Set<string>();
    const warn = (message: string): void => {
      if (warned.size < warned.add(message).size) spec.warn(message);
    };
    const typedColumns = shaper.neededColumns([]).filter((column) => shaper.typeOf(column) !== undefined);
    this.#format = create({ spelling: shaper.spelling, typeOf: (column) => shaper.typeOf(column), typedColumns, warn });
    this.#scanner = new Scanner(this.#format.paths);
    this.#filter = new TableFilter(spec.table, warn);
    this.#keyNames = shaper.keyShape.columns.flatMap((column) => [column, String(parsePath(column)?.[0])]);
  }

  decode(frames: Frames, { locate }: Provenance): Rows {
    const scanner = this.#scanner;
    const { bytes, tape, faults } = checkObjects(frames, {
      scanner,
      maxDepth: this.spec.limits.maxDepth,
      compactIf: 0,
    });
    const out = new FrameWriter(frames.bytes.length);
    const changes: Change[] = [];
    for (let record = 0; record < frames.lines.length; record++) {
      const valueAt = (cell: number): string | undefined => {
        const [start, end] = [tape.words[record * tape.stride + cell]!, tape.words[record * tape.stride + cell + 1]!];
        return start === end || bytes[start] === Byte.null ? undefined : bytes.toString("utf8", start, end);
      };
      const read = faults.get(record) ?? this.#filter.apply(this.#format.read(scanner.cells.map(valueAt)));
      if (read === undefined || read === TOMBSTONE || (read instanceof Fault && read.message === NULL)) continue;
      const rows = read instanceof Fault ? read : this.#rowsOf(read);
      for (const { json, ...change } of rows instanceof Fault ? [{ json: "", op: Op.upsert }] : rows) {
        out.text.text(json);
        out.endFrame(1, rows instanceof Fault ? rows : undefined);
        changes.push({ ...change, record });
      }
    }
    giveBack(tape.words);
    return this.#finish(
      this.spec.shaper.shape(out.finish(), { locate: (row) => locate(changes[row]!.record) }),
      changes,
    );
  }

  #rowsOf({ op, rows, time, recoders }: Captured): (Omit<Change, "record"> & { readonly json: string })[] | Fault {
    try {
      return rows.flatMap(({ row, old }) => {
        if (!row.startsWith("{") || (recoders.size === 0 && !old?.startsWith("{"))) return [{ op, time, json: row }];
        const members = membersOf(row);
        const change = { op, time, json: recoders.size === 0 ? row : recode(members, recoders) };
        const before = old?.startsWith("{") ? membersOf(old) : members;
        if (this.#keyNames.every((name) => !before.has(name) || before.get(name) === members.get(name)))
          return [change];
        return [
          { op: Op.delete, time, isMove: true, json: recode(new Map([...members, ...before]), recoders) },
          change,
        ];
      });
    } catch (error) {
      return new Fault(
        "invalid-event",
        `The column ${quote(messageOf(error))} is not of the type that its schema gives.`,
      );
    }
  }

  #finish(rows: Rows, changes: readonly Change[]): Rows {
    const { bytes, spans, keys } = rows;
    const { commitTimes } = this.spec;
    const faults = new Map(rows.faults);
    const ops = Uint8Array.from(changes, ({ op }) => op);
    const times = commitTimes && (rows.times ?? new Float64Array(changes.length).fill(Number.NaN));
    const hasUnsent = bytes.includes(UNSENT);
    for (const [row, { op, time, isMove }] of changes.entries()) {
      const hasKey = keys.statuses[row] === HAS_KEY;
      const isRemoval = op === Op.delete || op === Op.truncate;
      // All that counts of a deleted row is its key, and some databases send filler for the rest.
      if (op === Op.truncate || (isRemoval && hasKey) || isMove) faults.delete(row);
      if (isMove && (!hasKey || keys.keyAt(row) === keys.keyAt(row + 1) || faults.has(row + 1))) ops[row] = Op.none;
      if (hasUnsent && !isRemoval && bytes.subarray(spans[row * 2], spans[row * 2 + 1]).includes(UNSENT))
        faults.set(row, UNSENT_FAULT);
      if (times === undefined || faults.has(row) || (rows.times !== undefined && !isRemoval)) continue;
      const commitMs = op === Op.snapshot && time === undefined ? -Infinity : commitTimes!.fromValue(time);
      if (commitMs instanceof Fault) faults.set(row, commitMs);
      else times[row] = commitMs;
    }
    return { ...rows, faults, ops, times };
  }
}
