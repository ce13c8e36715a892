// Builds and checks the keys of rows that stand for many keys of events: networks, prefixes and ranges.

import { ByteWriter, NO_BYTES } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import { ADDRESS_BYTES, readNetwork } from "../../base/ip-addresses.js";
import { giveBack } from "../../base/pool.js";
import type { RangeValue } from "../../base/range-bounds.js";
import { compareRangeValues, RANGE_SEPARATOR, readRangeValue } from "../../base/range-bounds.js";
import { quote } from "../../base/wording.js";
import type { KeyShape, Keys } from "../../model/key.js";
import { findLastPart, MAX_PREFIX_BYTES, PART_SEPARATOR } from "../../model/key.js";
import { Probe } from "../../model/probe.js";
import { HAS_KEY, Status } from "../../model/status.js";

type Faults = Map<number, RecordError>;
type KeyColumn = Keys & { readonly name: string };

const SEPARATOR_BYTES = Buffer.from(RANGE_SEPARATOR);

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
 * Returns keys whose last part is a whole range, such as `10 .. 20`. `probes` has one for each key column, and then
 * one for the range's end.
 */
export function createRangeKeys(probes: readonly Probe[], shape: KeyShape, faults: Faults): Probe {
  const columns = probes.map(({ bytes, bounds, shape }): KeyColumn => ({ bytes, bounds, name: shape.columns[0]! }));
  const [starts, ends] = columns.slice(-2) as [KeyColumn, KeyColumn];
  const { count } = probes[0]!;
  const keys = { bounds: new Uint32Array(count + 1), statuses: new Uint8Array(count), isComplete: true };
  const out = new ByteWriter(count * 32);
  for (const probe of probes) for (const [row, fault] of probe.faults ?? []) faults.set(row, fault);
  for (let row = 0; row < count; row++) {
    for (const [i, { bytes, bounds }] of columns.entries()) {
      out.slice(bytes, bounds[row]!, bounds[row + 1]!);
      if (i === columns.length - 2) out.slice(SEPARATOR_BYTES, 0, SEPARATOR_BYTES.length);
      if (i >= columns.length - 2) continue;
      out.byte(PART_SEPARATOR);
      if (probes[i]!.statuses[row] !== HAS_KEY) keys.statuses[row] = Status.noKey;
    }
    keys.bounds[row + 1] = out.length;
    const fault = faults.has(row) ? undefined : checkRange(starts, ends, row);
    if (fault !== undefined) faults.set(row, fault);
  }
  const joined = new Probe(count, shape, shape.columns).addJson(NO_BYTES, [], { ...keys, bytes: out.written() });
  for (const probe of probes) probe.release();
  giveBack(out.bytes);
  return joined;
}

function checkRange(starts: KeyColumn, ends: KeyColumn, row: number): RecordError | undefined {
  const values: RangeValue[] = [];
  for (const column of [starts, ends]) {
    const [start, end] = [column.bounds[row]!, column.bounds[row + 1]!];
    if (start === end) continue;
    const value = readRangeValue(column.bytes, start, end, column === ends);
    if (value === undefined)
      return createCellError(column.name, textAt(column, row), "a number, an ISO 8601 time or an IP address");
    values.push(value);
  }
  const [from, to] = values;
  if (to === undefined || (from!.kind === to.kind && compareRangeValues(from!, to) <= 0)) return undefined;
  const expected = `the end of a range from the ${from!.kind} ${textAt(starts, row)}`;
  return createCellError(ends.name, textAt(ends, row), expected);
}

function createCellError(column: string, text: string, expected: string): RecordError {
  return new RecordError(
    "lookup-failed",
    `The column ${quote(column)} holds ${quote(text)}, which is not ${expected}.`,
  );
}

function textAt({ bytes, bounds }: Keys, row: number): string {
  return bytes.toString("utf8", bounds[row], bounds[row + 1]);
}
