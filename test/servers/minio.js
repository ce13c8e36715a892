// MinIO, for S3.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { freePort, ServerProcess } from "./process.js";
import { CACHE } from "./programs.js";

const PROGRAM = join(CACHE, "minio/bin/minio");
const CREDENTIALS = { accessKeyId: "test", secretAccessKey: "testsecret" };

/** The server's `s3` property is the value for the config option `s3`. */
export const minio = {
  isInstalled: () => existsSync(PROGRAM),
  async start(folder) {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const env = {
      PATH: process.env.PATH,
      HOME: folder,
      MINIO_ROOT_USER: CREDENTIALS.accessKeyId,
      MINIO_ROOT_PASSWORD: CREDENTIALS.secretAccessKey,
      MINIO_UPDATE: "off",
      MINIO_BROWSER: "off",
      MINIO_CALLHOME_ENABLE: "off",
    };
    const command = [
      PROGRAM,
      "server",
      "--address",
      `127.0.0.1:${port}`,
      "--certs-dir",
      `${folder}/certs`,
      `${folder}/data`,
    ];
    const isReady = async () => (await fetch(`${url}/minio/health/cluster`)).ok;
    const server = await new ServerProcess(command, { cwd: folder, env, isReady }).start();
    return { url, port, s3: { endpoint: url, region: "us-east-1", ...CREDENTIALS }, processes: [server] };
  },
};
