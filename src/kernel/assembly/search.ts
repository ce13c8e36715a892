// Binary searches in sorted doubles.

/**
 * Moves each search to the last of its doubles that is not above its value, or leaves it at the first. Search `i` looks
 * for `values[i]` among `sizes[i]` doubles from `positions[i]`. All searches take each step together and without a
 * branch, so that the processor waits for their cache misses at once. In JavaScript this takes twice as long.
 */
export function search(sorted: usize, values: usize, positions: usize, sizes: usize, count: u32): void {
  for (let left: u32 = 1; left != 0; ) {
    left = 0;
    for (let i: u32 = 0; i < count; i++) {
      const size = load<u32>(sizes + i * 4);
      const half = size >> 1;
      const position = load<u32>(positions + i * 4);
      const isAtOrBelow = load<f64>(sorted + (position + half) * 8) <= load<f64>(values + i * 8);
      store<u32>(positions + i * 4, position + (half & (0 - <u32>isAtOrBelow)));
      store<u32>(sizes + i * 4, size - half);
      left |= (size - half) >> 1;
    }
  }
}
