// What a changelog's file says of itself, in one entry that is written with every change.
import { createHash } from "node:crypto";
import * as z from "zod";
import { checkFormat, createCorruptionError, parseStored } from "../snapshot-backend.js";

const FORMAT_VERSION = 1;
export const LABEL_NAME = Buffer.of(0);

/** JSON has null for NaN. */
const sequence = z
  .number()
  .nullable()
  .transform((value) => value ?? Number.NaN);

const labelSchema = z.object({
  identity: z.string(),
  positions: z.record(z.string(), z.string()),
  highestMs: z.record(z.string(), z.number()),
  horizonMs: z.number().optional(),
  truncates: z
    .array(z.object({ partition: z.string(), commit: z.object({ timeMs: z.number(), sequence }) }))
    .readonly()
    .optional(),
  isWhole: z.boolean(),
  /** How many of the entries are links. */
  links: z.number().default(0),
  /** The sum of the other entries' checksums. The first release wrote none. */
  entryChecksum: z.number().optional(),
});

export type ChangelogManifest = z.output<typeof labelSchema>;

/** The last member, which covers all the text before it. */
const CHECKSUM_MEMBER = /,"labelChecksum":"([^"]*)"\}$/;

export function encodeManifest(label: ChangelogManifest): Buffer {
  const text = JSON.stringify({ format: FORMAT_VERSION, ...label }).slice(0, -1);
  return Buffer.from(`${text},"labelChecksum":"${digest(text)}"}`);
}

/** @throws SidejoinError if it is damaged, or from a later release. */
export function decodeManifest(bytes: Buffer): ChangelogManifest {
  checkFormat(parseStored(z.object({ format: z.number() }), bytes).format, FORMAT_VERSION);
  const label = parseStored(labelSchema, bytes);
  const text = bytes.toString();
  const checksum = CHECKSUM_MEMBER.exec(text);
  if (checksum === null ? label.entryChecksum !== undefined : checksum[1] !== digest(text.slice(0, checksum.index)))
    throw createCorruptionError();
  return label;
}

function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
