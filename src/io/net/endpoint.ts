import { readFileSync } from "node:fs";
import { ConfigError } from "../../base/errors.js";
import { createFileError } from "../storage/local.js";
import type { AccessOptions } from "./options.js";

/** A server's address and credentials, from its URL and the options beside the URL. */
export interface Endpoint {
  /** The URL without its credentials. */
  readonly url: URL;
  readonly host: string;
  readonly port: number;
  /** `host:port`, for messages. */
  readonly address: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly tls: Tls | undefined;
  /** The values to redact from every message. */
  readonly secrets: readonly string[];
}

export interface Tls {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly rejectUnauthorized: boolean;
}

export type HttpHeaders = Readonly<Record<string, string>>;

/** Turns a path in the config into a path that can be opened. */
export type ResolvePath = (path: string) => string;

const DEFAULT_PORTS: Readonly<Record<string, number>> = { "http:": 80, "https:": 443 };

/** Parses the URL, and reads the files that `tls` names. @throws ConfigError if such a file cannot be read. */
export function parseEndpoint(
  given: string,
  options: AccessOptions,
  { locate }: { readonly locate: ResolvePath },
  defaultPort = 0,
): Endpoint {
  const url = new URL(given);
  const username = options.username ?? (decodeURIComponent(url.username) || undefined);
  const password = options.password ?? (decodeURIComponent(url.password) || undefined);
  const secrets = password ? [password, url.password, encodeBasicToken(username, password)].filter(Boolean) : [];
  Object.assign(url, { username: "", password: "" });
  const port = Number(url.port) || (DEFAULT_PORTS[url.protocol] ?? defaultPort);
  const tls = loadTls(options.tls || requiresTls(url), locate);
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  return { url, host, port, address: `${url.hostname}:${port}`, username, password, tls, secrets };
}

/** Returns the header for HTTP basic authentication, or no headers if there are no credentials. */
export function createBasicAuth({ username, password }: Endpoint): Record<string, string> {
  return (username ?? password) === undefined ? {} : { authorization: `Basic ${encodeBasicToken(username, password)}` };
}

function encodeBasicToken(username = "", password = ""): string {
  return Buffer.from(`${username}:${password}`).toString("base64");
}

/** Recognizes other clients' TLS parameters too, so that a URL written for them never falls back to plain text. */
function requiresTls({ protocol, search }: URL): boolean {
  if (protocol === "https:" || protocol === "rediss:") return true;
  return protocol !== "http:" && /[?&](use)?ssl[-_]?(mode)?=(true|1|require|verify)/i.test(search);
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
