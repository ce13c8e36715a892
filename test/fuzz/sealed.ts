import { createHash } from "node:crypto";
import fc from "fast-check";
import { mutated, overwritten } from "./mutations.js";

const CHECKSUM_BYTES = 32;

/** Generates bytes that differ from the file's own. */
export const damagedFrom = (file) =>
  fc
    .oneof(
      mutated(fc.constant(file)),
      overwritten(fc.constant(file)),
      fc.nat(file.length).map((end) => file.subarray(0, end)),
    )
    .filter((bytes) => !bytes.equals(file));

/** Generates damaged content with a valid checksum, to test the parser behind the checksum too. */
export function forgedFrom(file) {
  const content = fc.constant(file.subarray(0, -CHECKSUM_BYTES));
  return fc
    .oneof(overwritten(content), mutated(content, ["-", "9", ".5", "e9"], 1))
    .map((bytes) => Buffer.concat([bytes, createHash("sha256").update(bytes).digest()]));
}
