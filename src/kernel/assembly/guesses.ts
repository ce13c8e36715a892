// Events mostly have the same members in the same order. So the scan remembers the bytes before the nth member's value,
// such as `,"ts":`, and tries them first on the next event. That takes a quarter off the scan in the `preload`
// benchmark.
//
// A guess is those 16 bytes and four words: a bit for each byte to ignore, with the bytes' scan flags in the upper
// half; the length; the context in which the bytes were seen; and the node that they name.

const GUESS_BYTES: u32 = 32;
const ALL_BYTES: u32 = GUESS_BYTES * 64;
const LOW: u32 = 0xffff;
const NOWHERE: u32 = 0x7f7f7f7f;
export const FIRST_GUESS = memory.data(ALL_BYTES, ALL_BYTES);

/** Clears the guesses, since their node numbers are valid for only one path tree. */
export function forgetGuesses(): void {
  memory.fill(FIRST_GUESS, <u8>NOWHERE, ALL_BYTES);
}

export function guessAfter(guess: usize): usize {
  return FIRST_GUESS | ((guess + GUESS_BYTES) & (ALL_BYTES - 1));
}

/** Returns a member's context: the node of its object, and whether it is the first member. */
export function contextOf(container: u32, isFirst: u32): u32 {
  return container * 2 + isFirst;
}

export function fits(guess: usize, at: usize, context: u32): bool {
  const same = i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(guess))) | load<u16>(guess, 16);
  return ((same ^ LOW) | (load<u32>(guess, 24) ^ context)) == 0;
}

/** Stores a guess. If the length is over 16, the guess never matches. */
export function remember(guess: usize, at: usize, length: u32, context: u32, flags: u32, node: u32): void {
  v128.store(guess, v128.load(at));
  store<u16>(guess, LOW << length, 16);
  store<u16>(guess, flags, 18);
  store<u32>(guess, length, 20);
  store<u32>(guess, length > 16 ? NOWHERE : context, 24);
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
