// HDFS, through its REST interface.

import * as z from "zod";
import { RequestError } from "../../base/errors.js";
import type { Endpoint, HttpHeaders } from "../net/endpoint.js";
import { createHttpError, discardBody, HttpClient, type HttpReply, readWhole } from "../net/http-client.js";
import { listHeaderSecrets } from "../net/secrets.js";
import { createChangedError, joinPath, type RemoteStorage, type StorageEntry } from "./storage.js";

const fileStatus = z.object({
  pathSuffix: z.string(),
  type: z.string(),
  length: z.number(),
  modificationTime: z.number(),
});
const statusReply = z.object({ FileStatus: fileStatus });
const listReply = z.object({ FileStatuses: z.object({ FileStatus: z.array(fileStatus) }) });
const errorReply = z.object({ RemoteException: z.object({ exception: z.string(), message: z.string() }) });

/** A namenode returns 403 for these exceptions, as it does for denied access, although they are transient. */
const TRANSIENT_EXCEPTION = /^(Standby|Retriable|SafeMode|IO)Exception$/;

/** `prefix` is how the user spelled the scheme and the host. */
export function createWebhdfsStorage(endpoint: Endpoint, prefix: string, headers?: HttpHeaders): RemoteStorage {
  const { url, username, password } = endpoint;
  // A username alone means Hadoop's simple authentication. With a password, the credentials are for a gateway.
  const isSimple = username !== undefined && password === undefined;
  const client = new HttpClient(isSimple ? { ...endpoint, username: undefined } : endpoint, headers, "downloads");

  function createRequest(path: string, parameters: Record<string, string>): { path: string } {
    const given = { ...Object.fromEntries(url.searchParams), ...(isSimple && { "user.name": username }) };
    const query = new URLSearchParams({ ...given, ...parameters });
    return { path: `/webhdfs/v1${path.split("/").map(encodeURIComponent).join("/")}?${query}` };
  }

  async function stat(path: string, signal: AbortSignal): Promise<StorageEntry | undefined> {
    const reply = await client.send(createRequest(path, { op: "GETFILESTATUS" }), signal);
    if (reply.status === 404 && parseJsonBody(reply, errorReply) !== undefined) return undefined;
    return createEntry(path, parseResult(reply, statusReply).FileStatus);
  }

  return {
    secrets: [...endpoint.secrets, ...listHeaderSecrets(headers), ...url.searchParams.getAll("delegation")],
    describe: (path) => prefix + path,
    stat,
    async list(folder, signal) {
      const reply = await client.send(createRequest(folder, { op: "LISTSTATUS" }), signal);
      const statuses = parseResult(reply, listReply).FileStatuses.FileStatus;
      return new Map(statuses.map((one) => [one.pathSuffix, createEntry(joinPath(folder, one.pathSuffix), one)]));
    },
    async *read(file, signal, { start, end = file.sizeBytes! } = { start: 0 }) {
      // OPEN has no precondition like If-Match, so the version is checked before the read and at the end of the file.
      const checkVersion = async (): Promise<void> => {
        if ((await stat(file.path, signal))?.version !== file.version) throw createChangedError();
      };
      await checkVersion();
      const request = createRequest(file.path, { op: "OPEN", offset: `${start}`, length: `${end - start}` });
      const response = await client.stream(request, signal);
      try {
        if (response.statusCode >= 300) throw parseError(await readWhole(response));
        yield* response.body;
        if (end === file.sizeBytes) await checkVersion();
      } finally {
        discardBody(response);
      }
    },
    close: () => client.close(),
  };
}

function createEntry(path: string, { type, length, modificationTime }: z.output<typeof fileStatus>): StorageEntry {
  if (type === "DIRECTORY") return { path, isFolder: true };
  return { path, isFolder: false, sizeBytes: length, version: `${length},${modificationTime}`, isSeekable: true };
}

function parseResult<Result>(reply: HttpReply, schema: z.ZodType<Result>): Result {
  if (reply.status >= 300) throw parseError(reply);
  const result = parseJsonBody(reply, schema);
  if (result !== undefined) return result;
  throw new RequestError("its reply is not that of WebHDFS. Give the namenode's HTTP port", { isPermanent: true });
}

function parseError(reply: HttpReply): RequestError {
  const remote = parseJsonBody(reply, errorReply)?.RemoteException;
  if (remote === undefined) return createHttpError(reply);
  const { isPermanent, message } = createHttpError(reply, `${remote.exception}: ${remote.message.split("\n")[0]}`);
  return new RequestError(message, { isPermanent: isPermanent && !TRANSIENT_EXCEPTION.test(remote.exception) });
}

function parseJsonBody<Result>({ body }: HttpReply, schema: z.ZodType<Result>): Result | undefined {
  try {
    return schema.parse(JSON.parse(String(body)));
  } catch {
    return undefined;
  }
}
