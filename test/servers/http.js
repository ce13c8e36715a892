import { fileURLToPath } from "node:url";
import { freePort, ServerProcess } from "./process.js";

const SERVICE = fileURLToPath(new URL("row-service.js", import.meta.url));

/** A row service that serves the files that are put in its `folder`. */
export const http = {
  isInstalled: () => true,
  async start(folder, { latencyMs = 0 }) {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const isReady = async () => (await fetch(url)).ok;
    const server = new ServerProcess([process.execPath, SERVICE, port, latencyMs], { cwd: folder, isReady });
    return { url, port, folder, processes: [await server.start()] };
  },
};
