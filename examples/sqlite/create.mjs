// Creates shop.db in the current folder.
import sqlite from "node-sqlite3-wasm";

const database = new sqlite.Database("shop.db");
database.exec(`
  CREATE TABLE IF NOT EXISTS products (id INTEGER PRIMARY KEY, name TEXT);
  REPLACE INTO products VALUES (1, 'Kettle'), (9007199254740993, 'Toaster')`);
database.close();
