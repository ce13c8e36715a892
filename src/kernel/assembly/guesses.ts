// Events mostly have the same members in the same order. So the scan remembers what led up to the nth member's value,
// such as `,"ts":`, and first compares the next event with that. It takes a quarter off the scan in the `preload` benchmark.
//
// A guess is those 16 bytes and four words: a bit for each byte that does not count, with the flags that the bytes raise
// above them; the length; the place where they stood; and the node that they name.

const GUESS_BYTES: u32 = 32;
const ALL_BYTES: u32 = GUESS_BYTES * 64;
const LOW: u32 = 0xffff;
const NOWHERE: u32 = 0x7f7f7f7f;
export const FIRST_GUESS = memory.data(ALL_BYTES, ALL_BYTES);

/** Another tree has other nodes. */
export function forgetGuesses(): void {
  memory.fill(FIRST_GUESS, <u8>NOWHERE, ALL_BYTES);
}

export function guessAfter(guess: usize): usize {
  return FIRST_GUESS | ((guess + GUESS_BYTES) & (ALL_BYTES - 1));
}

/** Where a member stands: in which node's object, and whether first. */
export function placeOf(container: u32, isFirst: u32): u32 {
  return container * 2 + isFirst;
}

export function fits(guess: usize, at: usize, place: u32): bool {
  const same = i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(guess))) | load<u16>(guess, 16);
  return ((same ^ LOW) | (load<u32>(guess, 24) ^ place)) == 0;
}

/** With a length of more than 16, the guess fits nothing. */
export function remember(guess: usize, at: usize, length: u32, place: u32, flags: u32, node: u32): void {
  v128.store(guess, v128.load(at));
  store<u16>(guess, LOW << length, 16);
  store<u16>(guess, flags, 18);
  store<u32>(guess, length, 20);
  store<u32>(guess, length > 16 ? NOWHERE : place, 24);
  store<u32>(guess, node, 28);
}

export function lengthOf(guess: usize): u32 {
  return load<u32>(guess, 20);
}

export function flagsOf(guess: usize): u32 {
  return load<u16>(guess, 18);
}

export function nodeOf(guess: usize): u32 {
  return load<u32>(guess, 28);
}
