import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { findProgram, freePort, ServerProcess } from "./process.js";
import { unprivileged } from "./programs.js";

/** Debian keeps the programs off the PATH. */
const DEBIAN = "/usr/lib/postgresql";
const findInitdb = () =>
  findProgram("initdb", existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin")) : []);

export const postgres = {
  isInstalled: () => findInitdb() !== undefined,
  async start(folder, { password, tls, logsChanges }) {
    const port = await freePort();
    const program = (name) => join(dirname(findInitdb()), name);
    writeFileSync(join(folder, "password"), password ?? "unused");
    for (const name of tls ? ["cert", "key"] : []) {
      copyFileSync(tls[name], join(folder, name));
      chmodSync(join(folder, name), 0o600);
    }
    const options = unprivileged(folder);
    const init = `-D data -U test --pwfile password -A ${password ? "scram-sha-256" : "trust"} -E UTF8 --no-locale -N`;
    execFileSync(program("initdb"), init.split(" "), { ...options, stdio: "pipe" });
    const secure = tls ? ["-l", `--ssl_cert_file=${folder}/cert`, `--ssl_key_file=${folder}/key`] : [];
    const command = [program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder, "-F", ...secure];
    if (logsChanges) command.push("--wal_level=logical");
    const isReady = async () =>
      Boolean(execFileSync(program("pg_isready"), ["-h", "127.0.0.1", "-p", port], { stdio: "pipe" }));
    // SIGQUIT is PostgreSQL's immediate shutdown, which acts as a crash but leaves no shared memory behind.
    const server = await new ServerProcess(command, { ...options, isReady, crashSignal: "SIGQUIT" }).start();
    return { url: `postgres://test@127.0.0.1:${port}/postgres`, port, processes: [server] };
  },
};
