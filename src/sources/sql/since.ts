// The cursor of `reload.since` in a SQL database. A cursor is a condition on the column, made only of digits and dates.

import { formatDecimal, parseDecimal } from "../../base/decimal.js";
import { ConfigError } from "../../base/errors.js";
import { readInstant } from "../../base/time/dates.js";
import { suggest } from "../../base/wording.js";
import type { SourceContext } from "../context.js";
import { createSinceTypeError, findUnitsPerMs } from "../since.js";
import type { OpenRelation } from "./projection.js";
import { findColumn } from "./projection.js";
import { createTimeBounds } from "./versions.js";

/**
 * Reads the column's highest value, and returns the condition for the next scan. It must be called before the scan
 * that it belongs to. A time after the database's clock is ignored, or one wrong row would stop all increments.
 */
export async function readCursor(relation: OpenRelation, context: SourceContext): Promise<string | undefined> {
  const { driver, session, from, projection } = relation;
  const { column: name, overlap } = context.since!;
  const column = findColumn(projection.all, name);
  if (column === undefined)
    throw new ConfigError(
      `reload.since names no column. ${suggest(
        name,
        projection.all.map((one) => one.name),
      )}`,
    );
  const quoted = driver.quote(column.name);
  const readHighest = async (limit: string | undefined) =>
    (
      await session.queryTexts(
        `SELECT MAX(${quoted}) FROM ${from}${limit === undefined ? "" : ` WHERE ${quoted} <= ${limit}`}`,
      )
    )[0]![0];
  const isNumber = column.kind === "integer" || column.kind === "number";
  const bounds = isNumber ? undefined : createTimeBounds(column, {});
  if (!isNumber && bounds === undefined) throw createSinceTypeError(column.name);
  // Every session is in UTC.
  const nowMs = readInstant((await session.queryTexts("SELECT CURRENT_TIMESTAMP(6)"))[0]![0]!)!;

  if (bounds === undefined) {
    const unitsPerMs = findUnitsPerMs(context, column.label);
    const highest = parseDecimal(
      (await readHighest(unitsPerMs === undefined ? undefined : String(BigInt(Math.ceil(nowMs * unitsPerMs))))) ?? "",
    );
    if (highest === undefined) return undefined;
    const [whole, fraction] = formatDecimal(highest, Infinity)!.split(".");
    const roundedDown = BigInt(whole!) - BigInt(fraction !== undefined && highest.sign === "-");
    return `${quoted} >= ${roundedDown - BigInt(Math.ceil(overlap * (unitsPerMs ?? 1)))}`;
  }
  const highest = await readHighest(`'${bounds(nowMs)[1]}'`);
  const highestMs =
    highest === null ? undefined : readInstant(highest!, column.kind === "wallTime" ? column.spelling.zone : undefined);
  return highestMs === undefined ? undefined : `${quoted} >= '${bounds(Math.floor(highestMs - overlap))[0]}'`;
}
