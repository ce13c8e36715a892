import { RequestError } from "../../base/errors.js";
import { groupDigits } from "../../base/wording.js";
import { redactError } from "../net/secrets.js";
import type { RemoteStorage, Storage } from "./storage.js";

/** Wraps a storage so that every error names its file and shows no secret, and a truncated download is an error. */
export function withRedactedErrors(remote: RemoteStorage): Storage {
  const { describe, list, secrets } = remote;
  const fail = (path: string, error: unknown): never => {
    throw redactError(error, secrets, `Cannot read ${describe(path)}: `);
  };
  return {
    describe,
    close: remote.close,
    stat: (path, signal) => remote.stat(path, signal).catch((error) => fail(path, error)),
    list: list && ((folder, signal) => list(folder, signal).catch((error) => fail(folder, error))),
    async *read(file, signal, range) {
      // Without a version, the size may belong to another copy of the file.
      const end = range?.end ?? (file.version === undefined ? undefined : file.sizeBytes);
      let at = range?.start ?? 0;
      const createTruncatedError = (how: string): Error =>
        new RequestError(`the download was cut off after ${groupDigits(at)} bytes${how}`);
      if (at === end) return;
      try {
        for await (const chunk of remote.read(file, signal, range)) {
          at += chunk.length;
          yield chunk;
        }
        if (at < (end ?? 0)) throw createTruncatedError("");
      } catch (error) {
        const isBroken = at > (range?.start ?? 0) && !(error instanceof RequestError);
        fail(file.path, isBroken ? createTruncatedError(` (${(error as Error).message})`) : error);
      }
    },
  };
}
