// The thread's working kernel. Each call copies its bytes in and its results out, so no batch holds kernel memory
// that it would have to free.
import { FIRST_ADDRESS, Kernel } from "./kernel.js";

/** Where the text lies. */
export const TEXT = FIRST_ADDRESS;

/** A memory never shrinks, so one that a rare huge batch has swollen past this is dropped. */
const MAX_SCRATCH_BYTES = 2 ** 27;

let scratch: Kernel | undefined;
let held: Uint8Array | undefined;

/**
 * The kernel, with nothing in it but this text, which must never change. A batch is cut into lines, scanned, keyed and
 * spliced in a row, and is copied in only for the first of these. In the `preload` benchmark that saves two copies.
 */
export function scratchWith(text: Uint8Array): Kernel {
  const kernel = scratchFor(text);
  held = text;
  return kernel;
}

/** As `scratchWith`, for a text that may change, in the kernel or outside it. */
export function scratchFor(text: Uint8Array): Kernel {
  if (scratch === undefined || scratch.bytes.length > MAX_SCRATCH_BYTES) [scratch, held] = [new Kernel(), undefined];
  const isHeld = text === held;
  held = undefined;
  scratch.top = TEXT;
  scratch.allocate(text.length);
  if (!isHeld) scratch.bytes.set(text, TEXT);
  return scratch;
}
