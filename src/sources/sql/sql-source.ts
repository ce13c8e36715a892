// The source for a table or a query in a SQL database, with any driver.

import { ConfigError, RequestError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { type Key, splitKey } from "../../model/key.js";
import type { Rows } from "../../model/row.js";
import type { ChangelogSource, InvalidationSource, LookupResult, StoreSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import type { SourceTraits } from "../contract.js";
import { checkOneOf, networkOptions } from "../options.js";
import { ResultBuilder } from "../result-builder.js";
import { TtlMemo } from "../ttl-memo.js";
import { adviseOnBinaryKey, adviseOnIndexes } from "./advice.js";
import { keyToCell } from "./cells.js";
import { deleteRows } from "./deletes.js";
import type { Session, SqlCell, SqlDriver } from "./driver.js";
import type { DatabaseLog, FollowedTable } from "./follow/contract.js";
import { createFollower } from "./follow/follower.js";
import { type BoundColumn, findColumn, type OpenRelation, Projection, scanRelation } from "./projection.js";
import { SessionPool } from "./sessions.js";
import { readCursor } from "./since.js";
import { findUniqueIndexes, upsert, type WriteTarget } from "./upserts.js";
import { createTimeBounds, createVersionsStatement, type VersionRequest } from "./versions.js";

export const sqlOptions = {
  table: name.optional().describe("A table or a view, perhaps as `schema.name`."),
  query: name.optional().describe("In place of `table`: any SELECT. Keys are applied around it."),
  ...networkOptions,
};

export type SqlSource = StoreSource & ChangelogSource & InvalidationSource;

/** A driver, and the way to its database's log. */
export interface FollowingDriver {
  createLog(table: Omit<FollowedTable, "endpoint">): Promise<DatabaseLog>;
}

interface Relation {
  readonly table?: string | undefined;
  readonly query?: string | undefined;
}

/** The parts of a `SourceKind` that all SQL databases share. */
export const SQL_KIND = {
  traits: ({ table }: Relation): SourceTraits => ({
    supportsCaseless: true,
    supportsSince: true,
    writesMany: true,
    isReadOnly: !table,
    followsDatabase: true,
    cannotFollow: !table,
  }),
  check: ({ table, query }: Relation) => checkOneOf({ table, query }),
};

/** Times per statement. Each adds up to three parts to a UNION, and a few thousand overflow PostgreSQL's stack. */
const MAX_TIMES = 500;

export function createSqlSource(
  driver: SqlDriver & FollowingDriver,
  description: string,
  options: Relation,
  context: SourceContext,
): SqlSource {
  const { keyShape } = context.normalizer;
  const sessions = new SessionPool(driver);
  const table = options.table?.split(".").map(driver.quote).join(".");
  // The newline ends a trailing comment in the query.
  const from = table ?? `(${options.query!.replace(/;\s*$/, "")}\n) AS q`;
  const cachedProjection = new TtlMemo<Projection>(context.runtime.clock);
  let uniqueIndexes: string[][] | undefined;
  let paddedKeyColumns: number[] = [];
  let hasWarnedOfBinary = false;

  async function readProjection(session: Session): Promise<Projection> {
    const projection = new Projection(await session.describe(from, keyShape.columns), context);
    paddedKeyColumns = projection.keys.flatMap(({ isPadded }, position) => (isPadded ? position : []));
    return projection;
  }

  async function prepareWrite(relation: OpenRelation): Promise<WriteTarget> {
    const { session, projection } = relation;
    uniqueIndexes ??= findUniqueIndexes(await session.listIndexes(from), projection.keys, context.many);
    return { ...relation, uniqueIndexes, many: context.many };
  }

  /** Returns the cell for a part of a key, or undefined if the column cannot hold it. */
  function findKeyCell(part: string, column: BoundColumn): SqlCell | undefined {
    // The table trims keys only once it knows that the column is padded. Querying this key would give a false miss.
    if (column.isPadded && part.endsWith(" ")) {
      const problem = `the key column ${column.name} has only now been found to have a fixed width.`;
      throw new RequestError(problem, { isPermanent: true });
    }
    const cell = keyToCell(part, column);
    if (cell === undefined && column.kind === "binary" && column.type === undefined && !hasWarnedOfBinary) {
      hasWarnedOfBinary = true;
      context.warn(adviseOnBinaryKey(column, part));
    }
    return cell;
  }

  function withRelation<Result>(signal: AbortSignal, task: (relation: OpenRelation) => Promise<Result>) {
    return sessions.use(signal, async (session) => {
      try {
        const projection = await cachedProjection.get(() => readProjection(session));
        return await task({ driver, session, from, projection });
      } catch (error) {
        // The table may have been altered.
        cachedProjection.clear();
        uniqueIndexes = undefined;
        throw error;
      }
    });
  }

  /** Adds the keys' rows to the result. The batch is halved if it reaches the row limit, or if a key is unfit. */
  async function select(
    relation: OpenRelation,
    keys: SqlCell[][],
    result: ResultBuilder,
    isCaseless = keyShape.match === "caseless",
  ): Promise<void> {
    const { session, projection } = relation;
    const where = keys.length === 0 ? undefined : driver.matchAnyKey(projection.keys, keys, isCaseless);
    if (where === undefined) return;
    const limit = context.runtime.limits.maxRowsPerKey + keys.length;
    const sql = `SELECT ${projection.list} FROM ${from} WHERE ${where.sql} LIMIT ${limit}`;
    const rows = await session.query({ ...where, sql }, projection.selected).catch(ignoreUnfitKey);
    const isComplete = rows !== undefined && rows.length < limit;
    if (isComplete || keys.length === 1) return void projection.addRows(rows ?? [], result);
    await select(relation, keys.slice(0, keys.length >> 1), result, isCaseless);
    await select(relation, keys.slice(keys.length >> 1), result, isCaseless);
  }

  /**
   * Reads only the versions that the requests need. Returns undefined if whole histories must be read instead, because
   * the database cannot pick the versions, or has picked a bad row.
   */
  async function selectVersions(relation: OpenRelation, requests: VersionRequest[]): Promise<LookupResult | undefined> {
    const { session, projection } = relation;
    const { field, reader } = context.normalizer.version!;
    const column = projection.all.find(({ label }) => label === field);
    const bounds = column && keyShape.match !== "caseless" ? createTimeBounds(column, reader.options) : undefined;
    if (bounds === undefined) return undefined;
    const builder = new ResultBuilder(context);
    for (let at = 0; at < requests.length; at += MAX_TIMES) {
      const statement = createVersionsStatement(relation, column!, bounds, requests.slice(at, at + MAX_TIMES));
      const rows = statement ? await session.query(statement, projection.selected).catch(ignoreUnfitKey) : [];
      if (rows === undefined) return undefined;
      projection.addRows(rows, builder);
    }
    const result = builder.toResult();
    return result.rows.faults.size === 0 ? { ...result, isPartial: true } : undefined;
  }

  async function lookUp(relation: OpenRelation, keys: readonly Key[], times?: readonly (readonly number[])[]) {
    const keyCells: SqlCell[][] = [];
    const requests: VersionRequest[] = [];
    for (const [position, key] of keys.entries()) {
      const cells = splitKey(key).map((part, i) => findKeyCell(part, relation.projection.keys[i]!));
      if (!cells.every((cell) => cell !== undefined)) continue;
      keyCells.push(cells);
      for (const timeMs of times?.[position] ?? []) requests.push({ key: cells, timeMs });
    }
    const partial = times && (await selectVersions(relation, requests));
    if (partial !== undefined) return partial;
    const result = new ResultBuilder(context);
    await select(relation, keyCells, result);
    return result.toResult();
  }

  function scan(signal: AbortSignal, condition?: string): AsyncIterable<Rows> {
    return sessions.stream(signal, async function* (session) {
      yield* scanRelation({ driver, session, from, projection: await readProjection(session) }, context, condition);
    });
  }

  function ignoreUnfitKey(error: unknown): undefined {
    if (!driver.isUnfitKey?.(error)) throw error;
  }

  async function selectExactly(keys: SqlCell[][], signal: AbortSignal): Promise<Rows> {
    const result = new ResultBuilder(context);
    await withRelation(signal, (relation) => select(relation, keys, result, false));
    return result.toResult().rows;
  }

  function describe(signal: AbortSignal): Promise<OpenRelation> {
    cachedProjection.clear();
    return withRelation(signal, async (relation) => relation);
  }

  async function createLog({ projection: { keys } }: OpenRelation): Promise<DatabaseLog> {
    const unfit = keys.find(({ kind }) => kind === "json");
    if (unfit !== undefined)
      throw new ConfigError(`A table whose key ${unfit.name} is JSON or an array cannot be followed.`);
    return driver.createLog({ name: options.table!, from, keys });
  }

  return {
    ...createFollower({ sessions, context, describe, select: selectExactly, createLog }),
    description,
    paddedKeyColumns: () => paddedKeyColumns,
    connect: (signal) => withRelation(signal, async () => {}),
    get: (keys, signal, times) => withRelation(signal, (relation) => lookUp(relation, keys, times)),
    scan,
    async pin(signal) {
      const cursor = context.since && (await withRelation(signal, (relation) => readCursor(relation, context)));
      return { cursor, scan: (condition) => scan(signal, condition) };
    },
    put: (rows, signal) => withRelation(signal, async (relation) => upsert(await prepareWrite(relation), rows)),
    delete: (rows, signal) => withRelation(signal, async (relation) => deleteRows(await prepareWrite(relation), rows)),
    hasConstraints: true,
    hasColumn: (name, signal) =>
      withRelation(signal, async ({ projection }) => findColumn(projection.all, name) !== undefined),
    inspect: (signal) => withRelation(signal, async (relation) => (table ? adviseOnIndexes(relation, context) : [])),
    close: async () => sessions.close(),
  };
}
