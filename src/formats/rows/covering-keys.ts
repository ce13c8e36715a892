// Builds and checks the keys of rows that stand for many keys of events: networks, prefixes and ranges.
import { RecordError } from "../../base/errors.js";
import { ADDRESS_BYTES, readNetwork } from "../../base/ip-addresses.js";
import type { RangeValue } from "../../base/range-bounds.js";
import { compareRangeValues, RANGE_SEPARATOR, readRangeValue } from "../../base/range-bounds.js";
import { quote } from "../../base/wording.js";
import type { KeyShape } from "../../model/key.js";
import { findLastPart, MAX_PREFIX_BYTES } from "../../model/key.js";
import { Probe } from "../../model/probe.js";
import { HAS_KEY } from "../../model/status.js";

type Faults = Map<number, RecordError>;

/** Adds a fault for each row whose key is not a network, or is too long for a prefix. */
export function checkCoveringKeys({ bytes, bounds, statuses, shape }: Probe, faults: Faults): void {
  const address = Buffer.alloc(ADDRESS_BYTES);
  const isCidr = shape.match === "cidr";
  const expected = isCidr
    ? "a network such as 10.0.0.0/8 or 2001:db8::/32"
    : `a prefix of at most ${MAX_PREFIX_BYTES} bytes`;
  for (let row = 0; row < statuses.length; row++) {
    const end = bounds[row + 1]!;
    const start = findLastPart(bytes, bounds[row]!, end);
    if (statuses[row] !== HAS_KEY) continue;
    if (isCidr ? readNetwork(bytes, start, end, address, 0) === undefined : end - start > MAX_PREFIX_BYTES)
      faults.set(row, createCellError(shape.columns.at(-1)!, bytes.toString("utf8", start, end), expected));
  }
}

/**
 * Returns keys whose last part is a whole range, such as `10 .. 20`. `columns` has a probe for each key column, and then
 * one for the range's end.
 */
export function createRangeKeys(columns: readonly Probe[], shape: KeyShape, faults: Faults): Probe {
  const [starts, ends] = columns.slice(-2) as [Probe, Probe];
  const rows = [...starts.statuses.keys()];
  const textAt = ({ bytes, bounds }: Probe, row: number): string =>
    bytes.toString("utf8", bounds[row], bounds[row + 1]);
  for (const column of columns) for (const [row, fault] of column.faults ?? []) faults.set(row, fault);
  for (const row of rows) {
    const fault = faults.has(row) ? undefined : checkRange(starts, ends, row);
    if (fault !== undefined) faults.set(row, fault);
  }
  const others = columns
    .slice(0, -2)
    .map((column) => rows.map((row) => (column.statuses[row] === HAS_KEY ? textAt(column, row) : null)));
  const ranges = rows.map((row) => textAt(starts, row) + RANGE_SEPARATOR + textAt(ends, row));
  for (const column of columns) column.release();
  return new Probe(rows.length, { ...shape, normalizers: [] }, shape.columns).addValues([...others, ranges]);
}

function checkRange(starts: Probe, ends: Probe, row: number): RecordError | undefined {
  const values: RangeValue[] = [];
  for (const column of [starts, ends]) {
    const bytes = column.bytesAt(row);
    if (bytes.length === 0) continue;
    const value = readRangeValue(bytes, 0, bytes.length, column === ends);
    if (value === undefined)
      return createCellError(column.shape.columns[0]!, String(bytes), "a number, an ISO 8601 time or an IP address");
    values.push(value);
  }
  const [from, to] = values;
  if (to === undefined || (from!.kind === to.kind && compareRangeValues(from!, to) <= 0)) return undefined;
  const expected = `the end of a range from the ${from!.kind} ${starts.bytesAt(row)}`;
  return createCellError(ends.shape.columns[0]!, String(ends.bytesAt(row)), expected);
}

function createCellError(column: string, text: string, expected: string): RecordError {
  return new RecordError(
    "lookup-failed",
    `The column ${quote(column)} holds ${quote(text)}, which is not ${expected}.`,
  );
}
