import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";

/** Starts a web server on loopback until the test ends, and records each request. */
export async function serve(handle) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    handle(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

/** Responds like a static file server, with ranges. After `maxBytes` it breaks the connection. */
export function sendFile({ method, headers }, response, content, { etag = '"1"', maxBytes = Infinity } = {}) {
  const [, start = 0, last] = /bytes=(\d+)-(\d+)?/.exec(headers.range) ?? [];
  const whole = Buffer.from(content);
  const body = whole.subarray(Number(start), last && Number(last) + 1);
  const range = `bytes ${start}-${Number(start) + body.length - 1}/${whole.length}`;
  response.writeHead(headers.range ? 206 : 200, {
    "content-length": body.length,
    "accept-ranges": "bytes",
    ...(etag && { etag }),
    ...(headers.range && { "content-range": range }),
  });
  if (method === "HEAD" || body.length <= maxBytes) response.end(body);
  else response.write(body.subarray(0, maxBytes), () => response.socket.end());
  return method === "HEAD" ? 0 : body.length;
}
