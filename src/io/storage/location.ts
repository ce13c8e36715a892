// From a `path` to the storage that it is in.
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
/** The options that each kind of remote path takes. */
const ACCESS = {
  http: ["username", "password", "tls", "headers"],
  webhdfs: ["username", "password", "tls", "headers"],
  s3: ["s3", "tls"],
};

export const locationOptions = {
  path: name
    .superRefine((path, context) => {
      const message = problemOf(path);
      if (message !== undefined) context.addIssue({ code: "custom", message });
    })
    .describe(
      "A file, a folder or a glob, relative to the config file; or an `http(s)://`, `s3://` or `webhdfs://` URL.",
    ),
  ...accessOptions,
  headers: headersOption.optional(),
  s3: s3Options.optional().describe("For an `s3://` path: where the store is, and how to get in."),
};

export type LocationOptions = z.output<z.ZodObject<typeof locationOptions>>;

export interface StorageLocation {
  readonly storage: Storage;
  readonly path: string;
}

/** It connects to nothing yet. */
export function resolveLocation(options: LocationOptions, locate: ResolvePath): StorageLocation {
  const { kind, scheme, host, rest } = partsOf(options.path);
  if (kind === undefined) {
    const path = resolveLocalPath(options.path, locate)!;
    return { storage: path === STDIO ? standardInput : localStorage, path };
  }
  if (kind === "s3") {
    const storage = createS3Storage(
      host,
      `${scheme}://${host}`,
      options.s3 ?? {},
      loadTls(options.tls ?? false, locate),
    );
    return { storage: withRedactedErrors(storage), path: rest.slice(1) };
  }
  if (kind === "http") {
    const endpoint = parseEndpoint(options.path, options, { locate });
    return { storage: withRedactedErrors(createHttpStorage(endpoint, options.headers)), path: endpoint.url.pathname };
  }
  // Any other question mark is a glob's.
  const [, path, query = ""] = /^(.*?)(\?(?:user\.name|doas|delegation)=.*)?$/s.exec(rest)!;
  const isSecure = scheme === "swebhdfs" || Boolean(options.tls);
  const address = /:\d+$/.test(host) ? host : `${host}:${isSecure ? 9871 : 9870}`;
  const endpoint = parseEndpoint(`${isSecure ? "https" : "http"}://${address}/${query}`, options, { locate });
  const storage = createWebhdfsStorage(endpoint, `${scheme}://${endpoint.address}`, options.headers);
  return { storage: withRedactedErrors(storage), path: path || "/" };
}

export function isRemote(path: string): boolean {
  return partsOf(path).kind !== undefined;
}

/** Undefined for a path that is not on this machine. */
export function resolveLocalPath(path: string, locate: ResolvePath): string | undefined {
  if (isRemote(path)) return undefined;
  return partsOf(path).scheme === "file" ? fileURLToPath(path) : locate(path);
}

/** The options that are given, and that this kind of path has no use for. */
export function listUnusedOptions(options: LocationOptions): string[] {
  const { kind } = partsOf(options.path);
  const given = [...ACCESS.http, "s3"].filter((option) => options[option as keyof LocationOptions] !== undefined);
  return given.filter((option) => kind === undefined || !ACCESS[kind].includes(option));
}

function partsOf(path: string) {
  const [, given = "", host = "", rest = ""] = URL_PARTS.exec(path) ?? [];
  const scheme = given.toLowerCase();
  return { kind: Object.hasOwn(KINDS, scheme) ? KINDS[scheme] : undefined, scheme, host, rest };
}

function problemOf(path: string): string | undefined {
  const { kind, scheme, host } = partsOf(path);
  if (scheme === "") return undefined;
  if (scheme === "file")
    return host === "" && isDecodable(path) && !/%2f/i.test(path)
      ? undefined
      : "is no URL of a local file. Give the plain path.";
  if (scheme === "hdfs")
    return "cannot be hdfs://. Use webhdfs://, with the namenode's HTTP port, which is usually 9870.";
  if (kind === undefined) return `cannot be ${scheme}://. Use a local path, http(s)://, s3:// or webhdfs://.`;
  if (kind === "s3")
    return /^[\w.-]+$/.test(host)
      ? undefined
      : "must name a bucket, and no credentials, as in s3://warehouse/products/.";
  const isSound = host !== "" && isDecodable(`http://${host}`);
  return isSound ? undefined : "must name a host, with any of @ : / ? # % in a password escaped.";
}
