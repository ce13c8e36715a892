// A source for one table of a SQLite file, with a key of one column.
import sqlite from "node-sqlite3-wasm";

const quote = (name) => `"${name.replaceAll('"', '""')}"`;

export default function openSqlite({ file, table, key }) {
  const database = new sqlite.Database(file, { readOnly: true });
  const select = `SELECT * FROM ${quote(table)}`;
  return {
    get: (keys) => database.all(`${select} WHERE ${quote(key)} IN (${keys.map(() => "?")})`, keys),
    *scan() {
      const statement = database.prepare(select);
      try {
        yield* statement.iterate();
      } finally {
        statement.finalize();
      }
    },
    close: () => database.close(),
  };
}
