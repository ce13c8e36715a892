// The thread that decodes Parquet. It does no I/O: it requests bytes from its owner, and produces pages on demand.
import { parentPort } from "node:worker_threads";
import { ConfigError, getMessage, SidejoinError } from "../../base/errors.js";
import { readPages } from "./pages.js";
import type { FromThread, ParquetPage, ToThread } from "./protocol.js";

const pendingReads = new Map<number, (bytes: ArrayBuffer) => void>();
let lastId = 0;
let pages: AsyncIterator<ParquetPage>;

parentPort!.on("message", (message: ToThread) => {
  if (message.kind === "bytes") {
    pendingReads.get(message.id)!(message.bytes);
    pendingReads.delete(message.id);
    return;
  }
  if (message.kind === "open") {
    const byteLength = message.sizeBytes;
    const slice = (start: number, end = byteLength) => requestBytes(start, end, byteLength);
    pages = readPages({ byteLength, slice }, message.options);
  }
  pages.next().then(({ done, value: page }) => {
    if (done) send({ kind: "end" });
    else send({ kind: "page", page }, [page.text.buffer, page.spans.buffer] as ArrayBuffer[]);
  }, fail);
});

async function requestBytes(start: number, end: number, sizeBytes: number): Promise<ArrayBuffer> {
  if (!(start >= 0 && start <= end && end <= sizeBytes)) throw new Error("it refers to bytes outside the file");
  return new Promise((resolve) => {
    pendingReads.set(++lastId, resolve);
    send({ kind: "read", id: lastId, start, end });
  });
}

function fail(error: unknown): void {
  const problem = `It is not Parquet, or is damaged or cut short (${getMessage(error).replace(/^parquet /, "")}).`;
  const message = error instanceof SidejoinError ? error.message : problem;
  send({ kind: "failure", isConfigError: error instanceof ConfigError, message });
}

function send(message: FromThread, transfer: ArrayBuffer[] = []): void {
  parentPort!.postMessage(message, transfer);
}
