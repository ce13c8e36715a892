// The manifest of a changelog's file: one entry that is written with every change.
import { createHash } from "node:crypto";
import * as z from "zod";
import { checkFormat, createCorruptionError, parseStored } from "../snapshot-backend.js";

const FORMAT_VERSION = 1;
export const MANIFEST_NAME = Buffer.of(0);

/** JSON stores NaN as null. */
const sequence = z
  .number()
  .nullable()
  .transform((value) => value ?? Number.NaN);

const manifestSchema = z.object({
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

export type ChangelogManifest = z.output<typeof manifestSchema>;

/** Matches the last member, a checksum of all the text before it. */
const CHECKSUM_MEMBER = /,"labelChecksum":"([^"]*)"\}$/;

export function encodeManifest(manifest: ChangelogManifest): Buffer {
  const text = JSON.stringify({ format: FORMAT_VERSION, ...manifest }).slice(0, -1);
  return Buffer.from(`${text},"labelChecksum":"${digest(text)}"}`);
}

/** @throws SidejoinError if the manifest is damaged, or from a later release. */
export function decodeManifest(bytes: Buffer): ChangelogManifest {
  checkFormat(parseStored(z.object({ format: z.number() }), bytes).format, FORMAT_VERSION);
  const manifest = parseStored(manifestSchema, bytes);
  const text = bytes.toString();
  const checksum = CHECKSUM_MEMBER.exec(text);
  if (checksum === null ? manifest.entryChecksum !== undefined : checksum[1] !== digest(text.slice(0, checksum.index)))
    throw createCorruptionError();
  return manifest;
}

function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
