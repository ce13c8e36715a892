// Gives the rows of a fallback or a further tier the primary table's `types` and `columns`, so that all have one shape.

import { type ByteString, byteStringAt } from "../../base/bytes.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { frameTexts } from "../../formats/json/framing.js";
import { splitArray } from "../../formats/json/text.js";
import { RowNormalizer } from "../../formats/rows/normalizer.js";
import { Row } from "../../model/row.js";
import type { RowConverter } from "../../tables/answers.js";
import type { TablePlan } from "../plan.js";
import { withTableName } from "./assembly.js";

/** Returns undefined if the backing table sets its own value for all of the primary's `types` and `columns`. */
export function createBackingConverter(
  table: TablePlan,
  standIn: TablePlan,
  runtime: RuntimeContext,
): RowConverter | undefined {
  const [primary, backing] = [table.options, standIn.options];
  const { limits, warn } = withTableName(standIn.name, runtime);
  const backingTypes = backing.types ?? {};
  const typings = Object.entries(primary.types ?? {}).filter(([column]) => !Object.hasOwn(backingTypes, column));
  const columns = backing.columns === undefined ? primary.columns : undefined;
  if (typings.length === 0 && columns === undefined) return undefined;
  const schema = { key: primary.key, columns, types: Object.fromEntries(typings), zone: standIn.zone ?? table.zone };
  const normalizer = new RowNormalizer(schema, limits);
  const origin = { locate: () => "a row", spelling: { decimalMark: standIn.file?.decimal ?? "." } };
  let hasWarned = false;

  return (answers) => {
    const lists = answers
      .map(({ json }) => Buffer.from(json, "latin1"))
      .map((json) => (primary.many ? splitArray(json)! : [json]));
    const { bytes, spans, faults } = normalizer.normalize(frameTexts(lists.flat(), Infinity), origin);
    const [fault] = faults.values();
    if (fault !== undefined && !hasWarned) {
      hasWarned = true;
      warn(`a row does not fit the types of its primary table, and so is not used. ${fault.message}`);
    }
    let next = 0;
    return lists.map((list) => {
      const rows = list.map(() => next++);
      if (rows.some((row) => faults.has(row))) return undefined;
      const texts = rows.map((row) => byteStringAt(bytes, spans[row * 2]!, spans[row * 2 + 1]!));
      return new Row(primary.many ? (`[${texts.join()}]` as ByteString) : texts[0]!, texts.length);
    });
  };
}
