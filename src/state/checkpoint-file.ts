// A join's checkpoint. docs/kafka.md gives the format, which every later release must be able to read.
import { join } from "node:path";
import * as z from "zod";
import { getMessage, SidejoinError } from "../base/errors.js";
import { lockFile } from "./disk/file-lock.js";
import { removeDrafts, toFileName } from "./files.js";
import { readSealed, type SealedFile, writeSealed } from "./sealed-file.js";
import { createCorruptionError, parseStored } from "./snapshot-backend.js";

const KIND = { magic: Buffer.from("sidejoin checkpoint\n"), format: 1 };

/** It is text, since it may be infinite. */
const time = z.string().refine((text) => !Number.isNaN(Number(text)));

const labelSchema = z.object({
  /** A digest of the options that shape what is held. */
  identity: z.string(),
  shard: z.object({ index: z.number(), count: z.number() }),
  /** By side. */
  watermarks: z.array(time).length(2),
  partitionCounts: z.array(z.number()),
  topicIds: z.array(z.string()).optional(),
  places: z.array(z.array(z.object({ partition: z.number(), offset: z.number(), highestMs: time }))).length(2),
  pending: z.number(),
});

export type CheckpointManifest = z.output<typeof labelSchema>;

export interface Checkpoint<Pieces = Iterable<Buffer>> {
  readonly label: CheckpointManifest;
  readonly pieces: Pieces;
}

/** One process at a time has it. */
export class CheckpointFile {
  /** `stored` is undefined if there is none yet. @throws SidejoinError, and the file is as it was. */
  static async open(
    statePath: string,
    pipeline: string,
    isSound: (piece: Buffer) => boolean,
  ): Promise<{ file: CheckpointFile; stored: Checkpoint<Buffer[]> | undefined }> {
    const path = join(statePath, "checkpoints", `${toFileName(pipeline)}.checkpoint`);
    let letGo: (() => Promise<void>) | undefined;
    try {
      letGo = await lockFile(path);
      await removeDrafts(path);
      const stored = await readSealed(path, KIND, readWhole).catch((error: NodeJS.ErrnoException) =>
        error.code === "ENOENT" ? undefined : Promise.reject(error),
      );
      if (stored?.pieces.every(isSound) === false) throw createCorruptionError();
      return { file: new CheckpointFile(path, letGo), stored };
    } catch (cause) {
      await letGo?.();
      const fix = letGo ? " Put back a good copy, or delete it to start without the events that it held." : "";
      throw new SidejoinError(`Cannot use ${path}: ${getMessage(cause)}.${fix}`, { cause });
    }
  }

  private constructor(
    readonly path: string,
    readonly close: () => Promise<void>,
  ) {}

  /** @throws SidejoinError, and the last one stays. */
  async write({ label, pieces }: Checkpoint): Promise<void> {
    await writeSealed(this.path, KIND, label, withLengths(pieces)).catch((cause: unknown) => {
      throw new SidejoinError(`Cannot write ${this.path}: ${getMessage(cause)}. Check that the disk has room.`, {
        cause,
      });
    });
  }
}

function* withLengths(pieces: Iterable<Buffer>): Generator<Buffer> {
  for (const piece of pieces) {
    const length = Buffer.alloc(4);
    length.writeUInt32LE(piece.length);
    yield* [length, piece];
  }
}

async function readWhole({ label, leftBytes, take, verify }: SealedFile): Promise<Checkpoint<Buffer[]>> {
  const pieces: Buffer[] = [];
  while (leftBytes() > 0) {
    const length = (await take(Buffer.alloc(4))).readUInt32LE();
    if (length > leftBytes()) throw createCorruptionError();
    pieces.push(await take(Buffer.allocUnsafe(length)));
  }
  await verify();
  return { label: parseStored(labelSchema, label), pieces };
}
