// Stands in for base/pool.ts in every test, and fills every buffer with garbage when it is borrowed and returned. Code
// that expects zeros, or uses a buffer after its release, then fails at once instead of one time in a million.

const lent = new WeakSet();
const scribble = (memory) => new Uint8Array(memory).fill(0xa5).buffer;

function lend(sizeBytes) {
  const memory = scribble(new ArrayBuffer(sizeBytes));
  lent.add(memory);
  return memory;
}

export const borrow = (length) => Buffer.from(lend(length));
export const borrowWords = (length) => new Uint32Array(lend(length * 4));
export const borrowFloats = (length) => new Float64Array(lend(length * 8));
export const giveBack = ({ buffer }) => lent.delete(buffer) && scribble(buffer);
export const detach = () => undefined;
export const reattach = () => {};

export function concat(pieces) {
  const whole = Buffer.concat(pieces);
  const copy = borrow(whole.length);
  whole.copy(copy);
  return copy;
}
