import { Duplex, PassThrough } from "node:stream";

/**
 * Creates a stream that passes its chunks through `transform`. Unlike a stream from `Duplex.from`, it can be destroyed
 * while the generator is waiting.
 */
export function createDuplex(transform: (chunks: AsyncIterable<unknown>) => AsyncGenerator<unknown, void>): Duplex {
  const input = new PassThrough({ objectMode: true });
  const results = transform(input);
  return new Duplex({
    objectMode: true,
    write(chunk: unknown, _encoding, done) {
      // Copy the bytes, since the writer may reuse its buffer.
      if (input.write(chunk instanceof Uint8Array ? Buffer.from(chunk) : chunk)) done();
      else input.once("drain", done);
    },
    final(done) {
      input.end();
      done();
    },
    read() {
      results.next().then(
        ({ done, value }) => this.push(done ? null : value),
        (error: Error) => this.destroy(error),
      );
    },
    destroy(error, done) {
      input.destroy();
      results.return().catch(() => {});
      done(error);
    },
  });
}
