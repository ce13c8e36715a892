/** Builds a change in each CDC format, from its operation, its time in seconds, its row, and the old values. */
export const FORMATS = {
  debezium: (op, second, row, old, table = "t") => ({
    op: { insert: "c", update: "u", delete: "d", snapshot: "r", truncate: "t" }[op],
    before: op === "delete" ? row : old && { ...row, ...old },
    after: op === "delete" ? null : row,
    source: { ts_ms: second * 1000, db: "shop", table },
    ts_ms: 9e9,
  }),
  canal: (op, second, row, old, table = "t") => ({
    type: op === "snapshot" ? "INIT" : op.toUpperCase(),
    data: row && [row],
    old: old && [old],
    es: second * 1000,
    ts: 9e9,
    isDdl: op === "truncate",
    database: "shop",
    table,
  }),
  maxwell: (op, second, data, old, table = "t") => ({
    type: op === "snapshot" ? "bootstrap-insert" : op,
    ts: second,
    data,
    old,
    database: "shop",
    table,
  }),
};
