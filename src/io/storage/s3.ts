// S3, and the stores that speak its protocol.

import type { Readable } from "node:stream";
import type { _Object, S3, S3ClientConfig, S3ServiceException } from "@aws-sdk/client-s3";
import * as z from "zod";
import { RequestError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import type { Tls } from "../net/endpoint.js";
import { createHttpError } from "../net/http-client.js";
import { urlOption } from "../net/options.js";
import { isEmptyAwsError } from "../net/private-apis.js";
import { createChangedError, formatRangeHeader, joinPath, type RemoteStorage, type StorageEntry } from "./storage.js";

export const s3Options = z
  .strictObject({
    endpoint: urlOption("https?", "http://localhost:9000")
      .optional()
      .describe("The address of a store that is not Amazon's. Default `AWS_ENDPOINT_URL`."),
    region: name.optional().describe("By default as the AWS SDK finds it, else `us-east-1`."),
    accessKeyId: name.optional().describe("By default the AWS SDK finds credentials: variables, a profile, a role."),
    secretAccessKey: name.optional().describe("The secret of `accessKeyId`."),
    sessionToken: name.optional().describe("For temporary credentials."),
    pathStyle: z
      .boolean()
      .optional()
      .describe("Whether the bucket goes in the path, and not in the host. Default `true` with an endpoint."),
  })
  .refine(
    ({ accessKeyId, secretAccessKey }) => (accessKeyId === undefined) === (secretAccessKey === undefined),
    "needs both accessKeyId and secretAccessKey, or neither.",
  )
  .meta({ title: "`s3`" });

type S3Options = z.output<typeof s3Options>;

/** `prefix` is how the user spelled the scheme and the bucket. Paths are keys. */
export function createS3Storage(Bucket: string, prefix: string, options: S3Options, tls?: Tls): RemoteStorage {
  let client: Promise<S3> | undefined;
  async function send<Reply>(request: (s3: S3) => Promise<Reply>): Promise<Reply> {
    client ??= connect(options, tls);
    return request(await client).catch((error: unknown) => Promise.reject(translateError(error)));
  }

  return {
    secrets: [options.secretAccessKey, options.sessionToken].filter((secret) => secret !== undefined),
    describe: (path) => `${prefix}/${path}`,
    async stat(path, abortSignal) {
      let accessDenied: unknown;
      // The reply to HEAD has no body, so only a listing distinguishes a folder from a wrong bucket or a wrong key.
      const deferToListing = (error: unknown): undefined => {
        if (statusOf(error) === 403) accessDenied = translateError(error);
        else if (statusOf(error) !== 404) throw error;
      };
      if (path !== joinPath(path, "")) {
        const head = await send((s3) => s3.headObject({ Bucket, Key: path }, { abortSignal }).catch(deferToListing));
        if (head !== undefined) return createEntry({ ...head, Key: path, Size: head.ContentLength });
      }
      const request = { Bucket, Prefix: joinPath(path, ""), MaxKeys: 1 };
      const { Contents = [] } = await send((s3) => s3.listObjectsV2(request, { abortSignal }));
      if (Contents.length > 0) return { path, isFolder: true };
      return accessDenied === undefined ? undefined : Promise.reject(accessDenied);
    },
    async list(folder, abortSignal) {
      const Prefix = joinPath(folder, "");
      const entries: StorageEntry[] = [];
      let ContinuationToken: string | undefined;
      do {
        const request = { Bucket, Prefix, Delimiter: "/", ContinuationToken };
        const page = await send((s3) => s3.listObjectsV2(request, { abortSignal }));
        for (const object of page.Contents ?? []) entries.push(createEntry(object));
        for (const one of page.CommonPrefixes ?? []) entries.push({ path: one.Prefix!.slice(0, -1), isFolder: true });
        ContinuationToken = page.NextContinuationToken;
        // The SDK turns any reply that is not a listing into a page without fields.
        if (page.IsTruncated !== false && !ContinuationToken) throw new RequestError("its listing is truncated");
      } while (ContinuationToken);
      // An object whose key is the folder's prefix is only a marker for the folder.
      const inside = entries.filter(({ path }) => path !== Prefix);
      return new Map(inside.map((entry) => [entry.path.slice(Prefix.length), entry]));
    },
    async *read({ path, version }, abortSignal, range) {
      const request = { Bucket, Key: path, IfMatch: version, Range: range && formatRangeHeader(range) };
      yield* (await send((s3) => s3.getObject(request, { abortSignal }))).Body as Readable;
    },
    close: async () => (await client)?.destroy(),
  };
}

async function connect(options: S3Options, tls: Tls | undefined): Promise<S3> {
  const { accessKeyId, secretAccessKey = "", sessionToken } = options;
  const { env } = process;
  const endpoint = options.endpoint ?? env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL;
  // On Node 20 the SDK would warn, among the rejects, about its own later releases, which package.json rules out.
  env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const { S3 } = await import("@aws-sdk/client-s3");
  const config: S3ClientConfig = {
    endpoint,
    forcePathStyle: options.pathStyle ?? endpoint !== undefined,
    credentials: accessKeyId === undefined ? undefined : { accessKeyId, secretAccessKey, sessionToken },
    followRegionRedirects: true,
    maxAttempts: 1,
    requestHandler: tls && { httpsAgent: { keepAlive: true, ...tls } },
  };
  const client = new S3({ ...config, region: options.region });
  return client.config.region().then(
    () => client,
    () => new S3({ ...config, region: "us-east-1" }),
  );
}

function createEntry({ Key, Size, ETag }: _Object): StorageEntry {
  return { path: Key!, isFolder: false, sizeBytes: Size, version: ETag, isSeekable: true };
}

function translateError(error: unknown): unknown {
  const status = statusOf(error);
  const { name, message } = error as Error;
  if (name === "CredentialsProviderError") {
    return new RequestError("there are no credentials. Set s3.accessKeyId and s3.secretAccessKey, or AWS's variables");
  }
  if (status === undefined || status < 300) return error;
  if (status === 412) return createChangedError();
  const detail = isEmptyAwsError(error) ? "" : `${name}: ${message}`;
  return createHttpError({ status, headers: {}, body: undefined }, detail);
}

function statusOf(error: unknown): number | undefined {
  return (error as Partial<S3ServiceException>).$metadata?.httpStatusCode;
}
