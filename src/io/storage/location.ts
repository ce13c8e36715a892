// Resolves a `path` to the storage that it is in.
import { fileURLToPath } from "node:url";
import type { z } from "zod";
import { name } from "../../base/options.js";
import { loadTls, parseEndpoint, type ResolvePath } from "../net/endpoint.js";
import { accessOptions, headersOption, isDecodable } from "../net/options.js";
import { createHttpStorage } from "./http.js";
import { localStorage, STDIO, standardInput } from "./local.js";
import { withRedactedErrors } from "./redacting.js";
import { createS3Storage, s3Options } from "./s3.js";
import type { Storage } from "./storage.js";
import { createWebhdfsStorage } from "./webhdfs.js";

const URL_PARTS = /^([a-z][a-z\d]+):\/\/([^/?#]*)(.*)$/is;
const KINDS: Readonly<Record<string, "http" | "s3" | "webhdfs">> = {
  http: "http",
  https: "http",
  s3: "s3",
  s3a: "s3",
  s3n: "s3",
  webhdfs: "webhdfs",
  swebhdfs: "webhdfs",
};
const HTTP_OPTIONS = ["username", "password", "tls", "headers"];
/** The options that each kind of remote path takes. */
const OPTIONS_BY_KIND = { http: HTTP_OPTIONS, webhdfs: HTTP_OPTIONS, s3: ["s3", "tls"] };

export const locationOptions = {
  path: name
    .superRefine((path, context) => {
      const message = checkPath(path);
      if (message !== undefined) context.addIssue({ code: "custom", message });
    })
    .describe(
      "A file, a folder or a glob, relative to the config file; or an `http(s)://`, `s3://` or `webhdfs://` URL.",
    ),
  ...accessOptions,
  headers: headersOption.optional(),
  s3: s3Options.optional().describe("For an `s3://` path: the store's endpoint and credentials."),
};

export type LocationOptions = z.output<z.ZodObject<typeof locationOptions>>;

export interface StorageLocation {
  readonly storage: Storage;
  readonly path: string;
}

/** Returns a path's storage, and the path within that storage. Makes no connection yet. */
export function resolveLocation(options: LocationOptions, locate: ResolvePath): StorageLocation {
  const { kind, scheme, host, rest } = parseUrlParts(options.path);
  if (kind === undefined) {
    const path = resolveLocalPath(options.path, locate)!;
    return { storage: path === STDIO ? standardInput : localStorage, path };
  }
  if (kind === "s3") {
    const tls = loadTls(options.tls ?? false, locate);
    const storage = createS3Storage(host, `${scheme}://${host}`, options.s3 ?? {}, tls);
    return { storage: withRedactedErrors(storage), path: rest.slice(1) };
  }
  if (kind === "http") {
    const endpoint = parseEndpoint(options.path, options, { locate });
    return { storage: withRedactedErrors(createHttpStorage(endpoint, options.headers)), path: endpoint.url.pathname };
  }
  // Any other question mark is a glob wildcard.
  const [, path, query = ""] = /^(.*?)(\?(?:user\.name|doas|delegation)=.*)?$/s.exec(rest)!;
  const isSecure = scheme === "swebhdfs" || Boolean(options.tls);
  const address = /:\d+$/.test(host) ? host : `${host}:${isSecure ? 9871 : 9870}`;
  const endpoint = parseEndpoint(`${isSecure ? "https" : "http"}://${address}/${query}`, options, { locate });
  const storage = createWebhdfsStorage(endpoint, `${scheme}://${endpoint.address}`, options.headers);
  return { storage: withRedactedErrors(storage), path: path || "/" };
}

export function isRemote(path: string): boolean {
  return parseUrlParts(path).kind !== undefined;
}

/** Returns the path to open, or undefined for a remote path. */
export function resolveLocalPath(path: string, locate: ResolvePath): string | undefined {
  if (isRemote(path)) return undefined;
  return parseUrlParts(path).scheme === "file" ? fileURLToPath(path) : locate(path);
}

/** Returns the options that are set but do not apply to this kind of path. */
export function listUnusedOptions(options: LocationOptions): string[] {
  const { kind } = parseUrlParts(options.path);
  const given = [...HTTP_OPTIONS, "s3"].filter((option) => options[option as keyof LocationOptions] !== undefined);
  return given.filter((option) => kind === undefined || !OPTIONS_BY_KIND[kind].includes(option));
}

function parseUrlParts(path: string) {
  const [, given = "", host = "", rest = ""] = URL_PARTS.exec(path) ?? [];
  const scheme = given.toLowerCase();
  return { kind: Object.hasOwn(KINDS, scheme) ? KINDS[scheme] : undefined, scheme, host, rest };
}

function checkPath(path: string): string | undefined {
  const { kind, scheme, host } = parseUrlParts(path);
  if (scheme === "") return undefined;
  const isLocalUrl = host === "" && isDecodable(path) && !/%2f/i.test(path);
  if (scheme === "file") return isLocalUrl ? undefined : "is not a valid file URL. Give the plain path.";
  if (scheme === "hdfs")
    return "cannot be hdfs://. Use webhdfs://, with the namenode's HTTP port, which is usually 9870.";
  if (kind === undefined) return `cannot be ${scheme}://. Use a local path, http(s)://, s3:// or webhdfs://.`;
  const isBucket = /^[\w.-]+$/.test(host);
  if (kind === "s3")
    return isBucket ? undefined : "must name a bucket, and no credentials, as in s3://warehouse/products/.";
  const isValidHost = host !== "" && isDecodable(`http://${host}`);
  return isValidHost ? undefined : "must name a host, with any of @ : / ? # % in a password escaped.";
}
