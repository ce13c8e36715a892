import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A TCP server on loopback, until the test ends. It gives its port. */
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

/** Passes connections on to a port. After `forgetAll` those so far are reset at their next use, as by a firewall. After `close`, new ones are too. */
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

/** Writes piece after piece, as fast as it is taken. */
export function flood(out, nextPiece) {
  const write = () => {
    while (!out.destroyed && out.write(nextPiece()));
  };
  out.on("drain", write);
  write();
}
