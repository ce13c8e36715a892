import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, ServerProcess } from "./process.js";
import { CACHE, unprivileged } from "./programs.js";

const HOME = join(CACHE, "elasticsearch");
const JAVA_HOME = join(CACHE, "jdk/lib/jvm");

/** Each role is also a user, with the same password as the superuser `test`. */
const ROLES = { reader: ["read"], writer: ["write"] };

export const elasticsearch = {
  isInstalled: () => existsSync(HOME) && existsSync(JAVA_HOME),
  async start(folder, { password }) {
    const port = await freePort();
    const config = join(folder, "config");
    cpSync(join(HOME, "config"), config, { recursive: true });
    mkdirSync(join(folder, "tmp"));
    const jvmOptions = join(config, "jvm.options");
    writeFileSync(jvmOptions, readFileSync(jvmOptions, "utf8").replace(/^.*gc\.log.*$/gm, ""));
    const settings = {
      "discovery.type": "single-node",
      "network.host": "127.0.0.1",
      "http.port": port,
      "transport.port": await freePort(),
      "path.data": join(folder, "data"),
      "path.logs": join(folder, "logs"),
      "cluster.routing.allocation.disk.threshold_enabled": false,
      "xpack.security.enabled": password !== undefined,
    };
    writeFileSync(join(config, "elasticsearch.yml"), JSON.stringify(settings));
    const env = {
      PATH: process.env.PATH,
      ES_JAVA_HOME: JAVA_HOME,
      ES_PATH_CONF: config,
      ES_TMPDIR: join(folder, "tmp"),
      ES_JAVA_OPTS: "-Xms512m -Xmx512m -XX:TieredStopAtLevel=1",
    };
    if (password !== undefined) addUsers(config, password, env);
    const url = `http://127.0.0.1:${port}`;
    const headers = { authorization: `Basic ${btoa(`test:${password}`)}` };
    const isReady = async () =>
      (await fetch(`${url}/_cluster/health?wait_for_status=yellow&timeout=1s`, { headers })).ok;
    const server = new ServerProcess([join(HOME, "bin/elasticsearch")], { ...unprivileged(folder), env, isReady });
    return { url, port, headers, processes: [await server.start()] };
  },
};

function addUsers(config, password, env) {
  const roles = Object.entries(ROLES).map(
    ([role, privileges]) => `${role}: ${JSON.stringify({ indices: [{ names: ["*"], privileges }] })}\n`,
  );
  writeFileSync(join(config, "roles.yml"), roles.join(""));
  execFileSync(join(HOME, "bin/elasticsearch-users"), ["useradd", "test", "-p", password, "-r", "superuser"], {
    env,
    stdio: "pipe",
  });
  const [, hash] = readFileSync(join(config, "users"), "utf8").trim().split(":");
  const lines = (format) =>
    Object.keys(ROLES)
      .map((role) => `${format(role)}\n`)
      .join("");
  writeFileSync(join(config, "users"), `test:${hash}\n${lines((role) => `${role}:${hash}`)}`);
  writeFileSync(join(config, "users_roles"), `superuser:test\n${lines((role) => `${role}:${role}`)}`);
}
