import { RequestError } from "../../base/errors.js";
import { groupDigits } from "../../base/wording.js";
import { redactError } from "../net/secrets.js";
import type { RemoteStorage, Storage } from "./storage.js";

/** Whatever the protocol, an error names its file and no secret, and a download that ends early is one. */
export function withRedactedErrors(remote: RemoteStorage): Storage {
  const { describe, list, secrets } = remote;
  const failAt =
    (path: string) =>
    (error: unknown): never => {
      throw redactError(error, secrets, `Cannot read ${describe(path)}: `);
    };
  return {
    describe,
    close: remote.close,
    stat: (path, signal) => remote.stat(path, signal).catch(failAt(path)),
    list: list && ((folder, signal) => list(folder, signal).catch(failAt(folder))),
    async *read(file, signal, range) {
      // Without a version, the size may be that of another copy.
      const end = range?.end ?? (file.version === undefined ? undefined : file.sizeBytes);
      let at = range?.start ?? 0;
      const cutOff = (how: string): Error =>
        new RequestError(`the download was cut off after ${groupDigits(at)} bytes${how}`);
      if (at === end) return;
      try {
        for await (const chunk of remote.read(file, signal, range)) {
          at += chunk.length;
          yield chunk;
        }
        if (at < (end ?? 0)) throw cutOff("");
      } catch (error) {
        const isBroken = at > (range?.start ?? 0) && !(error instanceof RequestError);
        failAt(file.path)(isBroken ? cutOff(` (${(error as Error).message})`) : error);
      }
    },
  };
}
