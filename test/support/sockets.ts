import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** Starts a TCP server on loopback until the test ends, and returns its port. */
export async function listen(handle) {
  const sockets = [];
  const server = createServer((socket) => sockets.push(socket.on("error", () => {})) && handle(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Proxies to a port. `forgetAll` resets open connections at next use, like a firewall. `close` resets new ones. */
export async function relay(to) {
  let [era, isClosed] = [0, false];
  const port = await listen((client) => {
    if (isClosed) return void client.resetAndDestroy();
    const [server, own] = [connect(to, "127.0.0.1").on("error", () => {}), era];
    server.pipe(client).on("close", () => server.destroy());
    client.on("data", (bytes) => (own === era ? server.write(bytes) : client.resetAndDestroy()));
  });
  return {
    port,
    forgetAll: () => era++,
    close: () => {
      isClosed = true;
    },
  };
}

/** Writes piece after piece, as fast as backpressure allows. */
export function flood(out, nextPiece) {
  const write = () => {
    while (!out.destroyed && out.write(nextPiece()));
  };
  out.on("drain", write);
  write();
}
