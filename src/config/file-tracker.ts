import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";

/**
 * Remembers the files that one load of a config has read, to tell when any has changed. It compares their contents,
 * which holds however a file is replaced: in place, by a rename, or by swapping a symbolic link as Kubernetes does.
 */
export class FileTracker {
  readonly #digests = new Map<string, string>();

  /** Records a file's bytes, or that it could not be read. */
  record(path: string, bytes: Buffer | undefined): void {
    this.#digests.set(path, digestBytes(bytes));
  }

  /** Reads and records a file that something else will load. */
  async add(path: string): Promise<void> {
    this.record(path, await readIfPossible(path));
  }

  /** Returns a digest of the files as they are now, or undefined if they are as they were recorded. */
  async findChange(): Promise<string | undefined> {
    const now = await Promise.all(Array.from(this.#digests.keys(), (path) => readIfPossible(path).then(digestBytes)));
    return now.join() === [...this.#digests.values()].join() ? undefined : now.join();
  }
}

function readIfPossible(path: string): Promise<Buffer | undefined> {
  return readFile(path).catch(() => undefined);
}

function digestBytes(bytes: Buffer | undefined): string {
  return bytes === undefined ? "" : createHash("sha256").update(bytes).digest("hex");
}
