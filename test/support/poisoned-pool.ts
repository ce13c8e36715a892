// Every test runs with a pool that scribbles on a buffer when it is lent and when it comes back, whatever its size.
// So code that counts on zeros, or reads what it has given back, fails at once and not one time in a million.
import { vi } from "vitest";

vi.mock("../../src/core/pool.js", () => {
  const lent = new WeakSet();
  const scribble = (memory) => new Uint8Array(memory).fill(0xa5).buffer;
  const lend = (sizeBytes) => {
    const memory = scribble(new ArrayBuffer(sizeBytes));
    lent.add(memory);
    return memory;
  };
  return {
    borrow: (length) => Buffer.from(lend(length)),
    borrowWords: (length) => new Uint32Array(lend(length * 4)),
    borrowFloats: (length) => new Float64Array(lend(length * 8)),
    giveBack: ({ buffer }) => lent.delete(buffer) && scribble(buffer),
    surrender: () => undefined,
    adopt() {},
    concat(pieces) {
      const whole = Buffer.concat(pieces);
      const copy = Buffer.from(lend(whole.length));
      whole.copy(copy);
      return copy;
    },
  };
});
