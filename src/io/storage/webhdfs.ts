// HDFS, through its REST interface.

import * as z from "zod";
import { RequestError } from "../../base/errors.js";
import type { Endpoint } from "../net/endpoint.js";
import {
  createHttpError,
  discardBody,
  HttpClient,
  type HttpReply,
  readWhole,
  type StreamedResponse,
} from "../net/http-client.js";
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

/** A namenode answers these with 403, as it does a denial, although they pass. */
const PASSING = /^(Standby|Retriable|SafeMode|IO)Exception$/;

/** `prefix` is how the user spelled the scheme and the host. */
export function createWebhdfsStorage(
  endpoint: Endpoint,
  prefix: string,
  headers: Readonly<Record<string, string>> | undefined,
): RemoteStorage {
  const { url, username, password } = endpoint;
  // A name alone is Hadoop's simple authentication. With a password, it is for a gateway.
  const isSimple = username !== undefined && password === undefined;
  const client = new HttpClient(isSimple ? { ...endpoint, username: undefined } : endpoint, headers, "downloads");

  function send(path: string, parameters: Record<string, string>, signal: AbortSignal): Promise<StreamedResponse> {
    const given = { ...Object.fromEntries(url.searchParams), ...(isSimple && { "user.name": username }) };
    const query = new URLSearchParams({ ...given, ...parameters });
    return client.stream({ path: `/webhdfs/v1${path.split("/").map(encodeURIComponent).join("/")}?${query}` }, signal);
  }

  async function stat(path: string, signal: AbortSignal): Promise<StorageEntry | undefined> {
    const reply = await readWhole(await send(path, { op: "GETFILESTATUS" }, signal));
    if (reply.status === 404 && jsonOf(reply, errorReply) !== undefined) return undefined;
    return entryOf(path, answerOf(reply, statusReply).FileStatus);
  }

  return {
    secrets: [...endpoint.secrets, ...listHeaderSecrets(headers), ...url.searchParams.getAll("delegation")],
    describe: (path) => prefix + path,
    stat,
    async list(folder, signal) {
      const reply = await readWhole(await send(folder, { op: "LISTSTATUS" }, signal));
      const statuses = answerOf(reply, listReply).FileStatuses.FileStatus;
      return new Map(statuses.map((one) => [one.pathSuffix, entryOf(joinPath(folder, one.pathSuffix), one)]));
    },
    async *read(file, signal, { start, end = file.sizeBytes! } = { start: 0 }) {
      // OPEN takes no condition.
      const confirm = async (): Promise<void> => {
        if ((await stat(file.path, signal))?.version !== file.version) throw createChangedError();
      };
      await confirm();
      const response = await send(file.path, { op: "OPEN", offset: `${start}`, length: `${end - start}` }, signal);
      try {
        if (response.statusCode >= 300) throw errorOf(await readWhole(response));
        yield* response.body;
        if (end === file.sizeBytes) await confirm();
      } finally {
        discardBody(response);
      }
    },
    close: () => client.close(),
  };
}

function entryOf(path: string, { type, length, modificationTime }: z.output<typeof fileStatus>): StorageEntry {
  if (type === "DIRECTORY") return { path, isFolder: true };
  return { path, isFolder: false, sizeBytes: length, version: `${length},${modificationTime}`, isSeekable: true };
}

function answerOf<Answer>(reply: HttpReply, schema: z.ZodType<Answer>): Answer {
  if (reply.status >= 300) throw errorOf(reply);
  const answer = jsonOf(reply, schema);
  if (answer !== undefined) return answer;
  throw new RequestError("its reply is not that of WebHDFS. Give the namenode's HTTP port", { isLasting: true });
}

function errorOf(reply: HttpReply): RequestError {
  const remote = jsonOf(reply, errorReply)?.RemoteException;
  if (remote === undefined) return createHttpError(reply);
  const { isLasting, message } = createHttpError(reply, `${remote.exception}: ${remote.message.split("\n")[0]}`);
  return new RequestError(message, { isLasting: isLasting && !PASSING.test(remote.exception) });
}

function jsonOf<Answer>({ body }: HttpReply, schema: z.ZodType<Answer>): Answer | undefined {
  try {
    return schema.parse(JSON.parse(String(body)));
  } catch {
    return undefined;
  }
}
