// Generators of almost valid inputs, which reach further into a parser than random bytes do.
import fc from "fast-check";

export const oneOf = (...choices) => fc.constantFrom(...choices);

/** Makes up to `maxEdits` edits. Each removes a few bytes, and inserts a byte, one of `words`, or part of the input. */
export function mutated(texts, words = [], maxEdits = 3) {
  const added = fc.oneof(
    fc.uint8Array({ maxLength: 1 }),
    oneOf("", ...words).map((word) => Buffer.from(word)),
    fc.record({ from: fc.nat(), length: fc.nat(40) }),
  );
  const edit = fc.record({ at: fc.nat(), removed: oneOf(0, 0, 1, 1, 2, 4, 20), added });
  return fc.tuple(texts, fc.array(edit, { maxLength: maxEdits })).map(([text, edits]) =>
    edits.reduce((bytes, { at, removed, added }) => {
      const [start, from] = [at, added.from].map((place) => place % (bytes.length + 1));
      const piece = added instanceof Uint8Array ? added : bytes.subarray(from, from + added.length);
      return Buffer.concat([bytes.subarray(0, start), piece, bytes.subarray(start + removed)]);
    }, Buffer.from(text)),
  );
}

/** Overwrites a few bytes with numbers that are troublesome as lengths and counts. The size does not change. */
export function overwritten(texts) {
  const word = fc.oneof(fc.nat(40), oneOf(0x7fffffff, 0x80000000, 0xffffffff, 0xfffffff0), fc.nat());
  const edit = fc.record({ at: fc.nat(), word, width: oneOf(1, 4) });
  return fc.tuple(texts, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([text, edits]) => {
    const bytes = Buffer.from(text);
    for (const { at, word, width } of edits)
      Buffer.from(Uint32Array.of(word).buffer).copy(bytes, at % Math.max(1, bytes.length), 0, width);
    return bytes;
  });
}

/** Replaces or removes some values, at any depth, within a JSON value. */
export function withSwaps(values, others) {
  const swap = (value, place, other) => {
    const names = typeof value === "object" && value !== null ? Object.keys(value) : [];
    if (names.length === 0 || place % 7 === 0) return other;
    const name = names[place % names.length];
    const copy = Array.isArray(value) ? [...value] : { ...value };
    return Object.assign(copy, { [name]: swap(value[name], Math.floor(place / names.length / 7), other) });
  };
  return fc
    .tuple(values, fc.array(fc.tuple(fc.noBias(fc.nat()), others), { maxLength: 2 }))
    .map(([value, swaps]) => swaps.reduce((one, [place, other]) => swap(one, place, other), value));
}
