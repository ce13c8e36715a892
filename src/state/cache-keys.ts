// The keys of a cache, stored for the next start. The body of the sealed file has each key's length (4 little-endian
// bytes) and then its bytes, hottest key first.

import { join } from "node:path";
import * as z from "zod";
import type { Key } from "../model/key.js";
import { keyAt } from "../model/key.js";
import { toFileName } from "./files.js";
import type { FileKind } from "./sealed-file.js";
import { readSealed, writeSealed } from "./sealed-file.js";
import { parseStored } from "./snapshot-backend.js";

const KIND: FileKind = { magic: Buffer.from("sidejoin cache keys\n"), format: 1 };
const KEYS_PER_CHUNK = 10_000;
const LENGTH_BYTES = 4;

const keysManifest = z.object({ identity: z.string() });

export class CacheKeyFile {
  readonly path: string;
  readonly #mainThreadPath: string;

  /** `identity` is a digest of the options that shape the keys. Each thread has a cache, and so a file. */
  constructor(
    statePath: string,
    table: string,
    private readonly identity: string,
    thread: number,
  ) {
    const locate = (index: number): string => join(statePath, "caches", `${toFileName(table)}.${index}.keys`);
    [this.path, this.#mainThreadPath] = [locate(thread), locate(0)];
  }

  /** Returns the stored keys. A thread that has no file yet takes the main thread's. @throws SidejoinError */
  async read(): Promise<Key[]> {
    return (await this.#read(this.path)) ?? (await this.#read(this.#mainThreadPath)) ?? [];
  }

  write(keys: readonly Key[]): Promise<void> {
    return writeSealed(this.path, KIND, { identity: this.identity }, encodeKeys(keys));
  }

  async #read(path: string): Promise<Key[] | undefined> {
    try {
      return await readSealed(path, KIND, async (file) => {
        const body = await file.take(Buffer.alloc(file.remainingBytes()));
        await file.verify();
        return parseStored(keysManifest, file.manifest).identity === this.identity ? decodeKeys(body) : [];
      });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
      throw error;
    }
  }
}

function* encodeKeys(keys: readonly Key[]): Generator<Buffer> {
  for (let first = 0; first < keys.length; first += KEYS_PER_CHUNK) {
    const texts = keys.slice(first, first + KEYS_PER_CHUNK).map(String);
    const chunk = Buffer.alloc(texts.reduce((sum, text) => sum + LENGTH_BYTES + text.length, 0));
    let at = 0;
    for (const text of texts) {
      at = chunk.writeUInt32LE(text.length, at);
      at += chunk.write(text, at, "latin1");
    }
    yield chunk;
  }
}

function decodeKeys(body: Buffer): Key[] {
  const keys: Key[] = [];
  for (let at = 0; at < body.length; ) {
    const start = at + LENGTH_BYTES;
    at = start + body.readUInt32LE(at);
    keys.push(keyAt(body, start, at));
  }
  return keys;
}
