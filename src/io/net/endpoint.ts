import { readFileSync } from "node:fs";
import { ConfigError } from "../../base/errors.js";
import { createFileError } from "../storage/local.js";
import type { AccessOptions } from "./options.js";

/** Where a server is and how to get in, from its URL and the options beside that. */
export interface Endpoint {
  /** Without credentials. */
  readonly url: URL;
  readonly host: string;
  readonly port: number;
  /** `host:port`, for messages. */
  readonly address: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly tls: Tls | undefined;
  /** What no message may show. */
  readonly secrets: readonly string[];
}

export interface Tls {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly rejectUnauthorized: boolean;
}

/** From a path in the config to one that can be opened. */
export type ResolvePath = (path: string) => string;

const DEFAULT_PORTS: Readonly<Record<string, number>> = { "http:": 80, "https:": 443 };

/** @throws ConfigError if a file of `tls` cannot be read. */
export function parseEndpoint(
  given: string,
  options: AccessOptions,
  { locate }: { readonly locate: ResolvePath },
  defaultPort = 0,
): Endpoint {
  const url = new URL(given);
  const username = options.username ?? (decodeURIComponent(url.username) || undefined);
  const password = options.password ?? (decodeURIComponent(url.password) || undefined);
  const secrets = password ? [password, url.password, basicToken(username, password)].filter(Boolean) : [];
  Object.assign(url, { username: "", password: "" });
  const port = Number(url.port) || (DEFAULT_PORTS[url.protocol] ?? defaultPort);
  const tls = loadTls(options.tls || asksForTls(url), locate);
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  return { url, host, port, address: `${url.hostname}:${port}`, username, password, tls, secrets };
}

/** The headers of HTTP's basic authentication, if there are credentials. */
export function createBasicAuth({ username, password }: Endpoint): Record<string, string> {
  return (username ?? password) === undefined ? {} : { authorization: `Basic ${basicToken(username, password)}` };
}

function basicToken(username = "", password = ""): string {
  return Buffer.from(`${username}:${password}`).toString("base64");
}

/** A URL that was written for another client must never fall back to plain text here. */
function asksForTls({ protocol, search }: URL): boolean {
  return (
    protocol === "https:" ||
    protocol === "rediss:" ||
    (protocol !== "http:" && /[?&](use)?ssl[-_]?(mode)?=(true|1|require|verify)/i.test(search))
  );
}

export function loadTls(tls: NonNullable<AccessOptions["tls"]>, locate: ResolvePath): Tls | undefined {
  if (typeof tls === "boolean") return tls ? { rejectUnauthorized: true } : undefined;
  const { rejectUnauthorized, ...files } = tls;
  const texts = Object.entries(files).flatMap(([name, path]) => (path ? [[name, readPem(locate(path))]] : []));
  return { ...Object.fromEntries(texts), rejectUnauthorized };
}

function readPem(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    throw new ConfigError(`tls: ${createFileError("read", path, error).message}`);
  }
}
