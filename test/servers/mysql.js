import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createConnection } from "mysql2/promise";
import { findProgram, freePort, ServerProcess } from "./process.js";
import { CACHE } from "./programs.js";

const MYSQLD = join(CACHE, "mysql/bin/mysqld");
const mariadbd = () => findProgram("mariadbd", ["/usr/sbin"]);
const BINLOG = ["--log-bin", "--binlog-format=ROW", "--binlog-row-metadata=FULL"];
const AS_USER = process.getuid() === 0 ? ["--user=root"] : [];

/** Starts a server with the database `test`, and the user `test` with the given password. */
async function start(folder, [program, ...args], { password = "", tls }) {
  const port = await freePort();
  const user = `CREATE USER IF NOT EXISTS test@'127.0.0.1' IDENTIFIED BY '${password}';\nGRANT ALL ON *.* TO test@'127.0.0.1' WITH GRANT OPTION;`;
  writeFileSync(join(folder, "init.sql"), `CREATE DATABASE IF NOT EXISTS test CHARACTER SET utf8mb4;\n${user}\n`);
  const options = {
    datadir: `${folder}/data`,
    socket: `${folder}/s`,
    "init-file": `${folder}/init.sql`,
    "bind-address": "127.0.0.1",
    port,
  };
  if (tls) Object.assign(options, { "ssl-cert": tls.cert, "ssl-key": tls.key });
  const flags = Object.entries(options).map(([name, value]) => `--${name}=${value}`);
  const isReady = async () =>
    (await createConnection({ host: "127.0.0.1", port, user: "test", password, allowPublicKeyRetrieval: true }))
      .end()
      .then(() => true);
  const server = new ServerProcess([program, "--no-defaults", "--skip-name-resolve", ...AS_USER, ...args, ...flags], {
    isReady,
  });
  return { url: `mysql://test@127.0.0.1:${port}/test`, port, processes: [await server.start()] };
}

const initialize = (program, folder, ...args) =>
  execFileSync(program, ["--no-defaults", ...AS_USER, `--datadir=${folder}/data`, ...args], { stdio: "pipe" });

export const mariadb = {
  isInstalled: () => mariadbd() !== undefined,
  start(folder, options) {
    initialize("mariadb-install-db", folder, "--skip-test-db", "--auth-root-authentication-method=normal");
    return start(folder, [mariadbd(), ...(options.logsChanges ? [...BINLOG, "--server-id=1"] : [])], options);
  },
};

export const mysql = {
  isInstalled: () => existsSync(MYSQLD),
  start(folder, options) {
    initialize(MYSQLD, folder, "--initialize-insecure");
    const logging = options.logsChanges
      ? [...BINLOG, "--gtid-mode=ON", "--enforce-gtid-consistency=ON"]
      : ["--skip-log-bin"];
    return start(folder, [MYSQLD, "--mysqlx=OFF", ...logging], options);
  },
};
