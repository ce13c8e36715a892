// A table or a query in a SQL database, whichever its driver.

import { RequestError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { splitKey } from "../../model/key.js";
import type { LookupResult, StoreSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import type { SourceTraits } from "../contract.js";
import { checkOneOf, networkOptions } from "../options.js";
import { ResultBuilder } from "../result-builder.js";
import { TtlMemo } from "../ttl-memo.js";
import { adviseOnBinaryKey, adviseOnIndexes } from "./advice.js";
import { keyToCell } from "./cells.js";
import { deleteRows } from "./deletes.js";
import type { Cell, Session, SqlColumn, SqlDriver } from "./driver.js";
import { type BoundColumn, findColumn, Projection } from "./selection.js";
import { SessionPool } from "./sessions.js";
import { findUniqueIndexes, upsert, type WriteTarget } from "./upserts.js";
import { createTimeBounds, createVersionsStatement, type VersionRequest } from "./versions.js";

export const sqlOptions = {
  table: name.optional().describe("A table or a view, perhaps as `schema.name`."),
  query: name.optional().describe("In place of `table`: any SELECT. Keys are applied around it."),
  ...networkOptions,
};

interface Relation {
  readonly table?: string | undefined;
  readonly query?: string | undefined;
}

/** What all SQL databases have in common as kinds of source. */
export const SQL_KIND = {
  traits: ({ table }: Relation): SourceTraits => ({ supportsCaseless: true, writesMany: true, isReadOnly: !table }),
  check: ({ table, query }: Relation) => checkOneOf({ table, query }),
};

/** Each is up to three parts of a UNION, and PostgreSQL runs out of stack at some thousands. */
const MAX_TIMES = 500;

export function createSqlSource<Column extends SqlColumn>(
  driver: SqlDriver<Column>,
  description: string,
  options: Relation,
  context: SourceContext,
): StoreSource {
  const { keyShape } = context.normalizer;
  const sessions = new SessionPool(driver);
  const table = options.table?.split(".").map(driver.quote).join(".");
  // The line end closes a comment.
  const from = table ?? `(${options.query!.replace(/;\s*$/, "")}\n) AS q`;
  const selection = new TtlMemo<Projection<Column>>(context.runtime.clock);
  let uniques: (readonly string[])[] | undefined;

  let paddedKeyColumns: number[] = [];
  let hasWarnedOfBinary = false;

  async function describe(session: Session<Column>): Promise<Projection<Column>> {
    const known = new Projection(await session.describe(from, keyShape.columns), context);
    paddedKeyColumns = [...known.keys.keys()].filter((column) => known.keys[column]!.isPadded);
    return known;
  }

  async function findTarget(session: Session<Column>, known: Projection<Column>): Promise<WriteTarget<Column>> {
    uniques ??= findUniqueIndexes(await session.listIndexes(table!), known.keys, context.many);
    return { driver, table: table!, selection: known, uniques, many: context.many };
  }

  /** Undefined if the column cannot hold this part of a key. */
  function findKeyCell(part: string, column: BoundColumn<Column>): Cell | undefined {
    // The table removes padding from keys, but only once it knows of the column. A miss would be false.
    if (column.isPadded && part.endsWith(" "))
      throw new RequestError(`the key column ${column.name} has only now been found to have a fixed width.`, {
        isLasting: true,
      });
    const cell = keyToCell(part, column);
    if (cell === undefined && column.kind === "binary" && column.type === undefined && !hasWarnedOfBinary) {
      hasWarnedOfBinary = true;
      context.warn(adviseOnBinaryKey(column, part));
    }
    return cell;
  }

  function use<Result>(
    signal: AbortSignal,
    work: (session: Session<Column>, known: Projection<Column>) => Promise<Result>,
  ) {
    return sessions.use(signal, async (session) => {
      try {
        return await work(session, await selection.get(() => describe(session)));
      } catch (error) {
        // The table may have been altered.
        selection.forget();
        uniques = undefined;
        throw error;
      }
    });
  }

  /** Keys are asked for in halves if their rows pass a bound together, or if one of them is unfit. */
  async function select(
    session: Session<Column>,
    known: Projection<Column>,
    keys: Cell[][],
    reply: ResultBuilder,
  ): Promise<void> {
    const where = keys.length === 0 ? undefined : driver.condition(known.keys, keys, keyShape.isCaseless);
    if (where === undefined) return;
    const limit = context.runtime.limits.maxRowsPerKey + keys.length;
    const sql = `SELECT ${known.list} FROM ${from} WHERE ${where.sql} LIMIT ${limit}`;
    const rows = await session.query({ ...where, sql }, known.selected).catch(unlessUnfit);
    if (keys.length === 1 || (rows !== undefined && rows.length < limit)) return void known.addRows(rows ?? [], reply);
    await select(session, known, keys.slice(0, keys.length >> 1), reply);
    await select(session, known, keys.slice(keys.length >> 1), reply);
  }

  /** Undefined if whole histories must be read: the database cannot pick the versions, or one that it picked is bad. */
  async function selectVersions(
    session: Session<Column>,
    known: Projection<Column>,
    asked: readonly VersionRequest[],
  ): Promise<LookupResult | undefined> {
    const { field, reader } = context.normalizer.version!;
    const column = known.all.find(({ label }) => label === field);
    const bounds = column && !keyShape.isCaseless ? createTimeBounds(column, reader.options) : undefined;
    if (bounds === undefined) return undefined;
    const builder = new ResultBuilder(context);
    const all = asked.flatMap(({ key, times }) => times.map((timeMs) => ({ key, times: [timeMs] })));
    for (let at = 0; at < all.length; at += MAX_TIMES) {
      const some = all.slice(at, at + MAX_TIMES);
      const statement = createVersionsStatement(driver, { from, known, column: column!, bounds }, some);
      const rows = statement ? await session.query(statement, known.selected).catch(unlessUnfit) : [];
      if (rows === undefined) return undefined;
      known.addRows(rows, builder);
    }
    const reply = builder.toResult();
    return reply.rows.faults.size === 0 ? { ...reply, isPartial: true } : undefined;
  }

  function unlessUnfit(error: unknown): undefined {
    if (!driver.isUnfitKey?.(error)) throw error;
  }

  return {
    description,
    paddedKeyColumns: () => paddedKeyColumns,
    connect: (signal) => use(signal, async () => {}),
    get: (keys, signal, times) =>
      use(signal, async (session, known) => {
        const asked = keys.flatMap((key, position) => {
          const cells = splitKey(key).map((part, i) => findKeyCell(part, known.keys[i]!));
          return cells.includes(undefined) ? [] : { key: cells as Cell[], times: times?.[position] ?? [] };
        });
        const partial = times && (await selectVersions(session, known, asked));
        if (partial !== undefined) return partial;
        const reply = new ResultBuilder(context);
        await select(
          session,
          known,
          asked.map(({ key }) => key),
          reply,
        );
        return reply.toResult();
      }),
    scan: (signal) =>
      sessions.stream(signal, async function* (session) {
        const known = await describe(session);
        for await (const rows of session.pages(`SELECT ${known.list} FROM ${from}`, known.selected)) {
          yield known.addRows(rows, new ResultBuilder(context)).toPage();
        }
      }),
    put: (rows, signal) =>
      use(signal, async (session, known) => upsert(session, await findTarget(session, known), rows)),
    delete: (rows, signal) =>
      use(signal, async (session, known) => deleteRows(session, await findTarget(session, known), rows)),
    hasConstraints: true,
    hasColumn: (name, signal) => use(signal, async (_, known) => findColumn(known.all, name) !== undefined),
    inspect: (signal) =>
      use(signal, async (session, known) => {
        if (table === undefined) return [];
        const indexes = await session.listIndexes(table);
        return adviseOnIndexes(
          { driver, table, selection: known },
          indexes,
          keyShape,
          context.normalizer.version?.field,
        );
      }),
    close: async () => sessions.close(),
  };
}
