// Debezium's embedded engine, which follows a database that a test has started.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { CACHE } from "./programs.js";

const JARS = join(CACHE, "debezium");
const MAIN = fileURLToPath(new URL("Debezium.java", import.meta.url));

const CONNECTORS = {
  mysql: (_name, position) => ({
    "connector.class": "io.debezium.connector.mysql.MySqlConnector",
    "database.server.id": 100 + position,
    "database.include.list": "test",
    "schema.history.internal": "io.debezium.relational.history.MemorySchemaHistory",
  }),
  postgres: (name) => ({
    "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
    "plugin.name": "pgoutput",
    "database.dbname": "postgres",
    "slot.name": name.toLowerCase(),
    "publication.name": name.toLowerCase(),
  }),
};

export const debezium = { isInstalled: () => existsSync(JARS) };

/** `connectors` maps each connector's name to its properties. `records(name)` returns its JSON records so far. */
export function startDebezium(type, { port, password }, connectors) {
  const properties = Object.entries(connectors).map(([name, own], position) => ({
    name,
    "topic.prefix": name,
    "database.hostname": "127.0.0.1",
    "database.port": port,
    "database.user": "test",
    "database.password": password,
    "offset.storage": "org.apache.kafka.connect.storage.MemoryOffsetBackingStore",
    "record.processing.threads": 1,
    "poll.interval.ms": 50,
    ...CONNECTORS[type](name, position),
    ...own,
  }));
  const texts = properties.map((all) =>
    Object.entries(all)
      .map((pair) => pair.join("="))
      .join("\n"),
  );
  const flags = ["-XX:TieredStopAtLevel=1", "-Duser.timezone=UTC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"];
  const child = spawn("java", [...flags, "-cp", `${JARS}/*`, MAIN, ...texts]);
  const closed = once(child, "close");
  const written = new Map(Object.keys(connectors).map((name) => [name, []]));
  createInterface(child.stdout).on("line", (line) => {
    const tab = line.indexOf("\t");
    written.get(line.slice(0, tab))?.push(line.slice(tab + 1));
  });
  let log = "";
  child.stderr.on("data", (text) => {
    log = (log + text).slice(-4000);
  });
  return {
    records(name) {
      if (child.exitCode !== null) throw new Error(`Debezium has ended:\n${log}`);
      return written.get(name);
    },
    stop: () => child.kill("SIGKILL") && closed,
  };
}
