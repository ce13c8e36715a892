// The thread's scratch kernel. Each call copies its bytes in and its results out, so no batch holds kernel memory that
// it would have to free.
import { FIRST_ADDRESS, Kernel } from "./kernel.js";

/** The address of the text in the scratch kernel. */
export const TEXT = FIRST_ADDRESS;

/** A memory never shrinks, so it is dropped if a rare huge batch has grown it past this size. */
const MAX_SCRATCH_BYTES = 2 ** 27;

let scratch: Kernel | undefined;
let held: Uint8Array | undefined;

/**
 * Returns the kernel with nothing in it but this text, which must never change. A batch is cut into lines, scanned,
 * keyed and spliced in a row, and is copied in only once. In the `preload` benchmark that saves two copies.
 */
export function scratchWith(text: Uint8Array): Kernel {
  const kernel = scratchFor(text);
  held = text;
  return kernel;
}

/** Returns the kernel as `scratchWith` does, for a text that may change, in the kernel or outside it. */
export function scratchFor(text: Uint8Array): Kernel {
  if (scratch === undefined || scratch.bytes.length > MAX_SCRATCH_BYTES) [scratch, held] = [new Kernel(), undefined];
  const isHeld = text === held;
  held = undefined;
  scratch.top = TEXT;
  scratch.allocate(text.length);
  if (!isHeld) scratch.bytes.set(text, TEXT);
  return scratch;
}
