// What every connection to PostgreSQL has in common, whether it queries or replicates.

import type { Socket } from "node:net";
import type { ClientConfig, CustomTypesConfig } from "pg";
import type { Endpoint } from "../../io/net/endpoint.js";
import type { SqlCell, SqlColumn } from "./driver.js";

/** The driver's own parsers round numbers and read dates in the machine's zone. */
export const RAW_TEXT = { getTypeParser: () => (text: string) => text } as CustomTypesConfig;
export const SESSION_SETTINGS =
  "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET bytea_output = 'hex'; SET extra_float_digits = 1";

export function createClientOptions(
  { host, port, username: user, password, tls, url }: Endpoint,
  socket: Socket,
): ClientConfig {
  const database = decodeURIComponent(url.pathname.slice(1)) || undefined;
  return {
    stream: () => socket,
    host,
    port,
    user,
    password,
    database,
    ssl: tls ?? false,
    keepAlive: true,
    types: RAW_TEXT,
    application_name: "sidejoin",
  };
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function parseTextCells(row: (string | null)[], columns: readonly SqlColumn[]): SqlCell[] {
  return row.map((text, i) =>
    text !== null && columns[i]!.kind === "binary" ? Buffer.from(text.slice(2), "hex") : text,
  );
}
