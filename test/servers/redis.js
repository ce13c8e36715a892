import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findProgram, freePort, ServerProcess, until } from "./process.js";

const recipe = { package: "redis", isInstalled: () => findProgram("redis-server") !== undefined };

const cli = (port, ...args) => execFileSync("redis-cli", ["-p", port, ...args], { encoding: "utf8", stdio: "pipe" });

const tlsConfig = (port, { cert, key }) =>
  `tls-port ${port}\ntls-cert-file ${cert}\ntls-key-file ${key}\ntls-auth-clients no`;

async function startNode(parent, args = [], config = "") {
  const port = await freePort();
  const folder = join(parent, String(port));
  mkdirSync(folder);
  writeFileSync(join(folder, "redis.conf"), config);
  const command = [
    "redis-server",
    join(folder, "redis.conf"),
    ...args,
    "--bind",
    "127.0.0.1",
    "--port",
    port,
    "--dir",
    folder,
  ];
  const isReady = async () => /PONG|NOAUTH/.test(cli(port, "ping"));
  return { port, address: `127.0.0.1:${port}`, server: await new ServerProcess(command, { isReady }).start() };
}

export const redis = {
  ...recipe,
  async start(folder, { password, tls }) {
    const securePort = tls && (await freePort());
    const secure = tls && tlsConfig(securePort, tls);
    // Written data survives a crash.
    const config = [
      'save ""',
      "appendonly yes",
      "appendfsync no",
      "auto-aof-rewrite-percentage 0",
      password && `requirepass ${password}`,
      secure,
    ];
    const { port, server } = await startNode(folder, [], config.filter(Boolean).join("\n"));
    return { url: `redis://127.0.0.1:${port}`, port, securePort, processes: [server] };
  },
};

export const redisCluster = {
  ...recipe,
  async start(folder, { tls }) {
    const nodes = [];
    while (nodes.length < 3) {
      const securePort = tls && (await freePort());
      const config = [
        "appendonly yes",
        "cluster-enabled yes",
        "cluster-announce-ip 127.0.0.1",
        `cluster-port ${await freePort()}`,
        tls && `${tlsConfig(securePort, tls)}\ntls-ca-cert-file ${tls.cert}\ntls-cluster yes`,
      ];
      nodes.push({ ...(await startNode(folder, [], config.filter(Boolean).join("\n"))), securePort });
    }
    const addresses = nodes.map(({ address }) => address);
    const members = tls ? nodes.map(({ securePort }) => `127.0.0.1:${securePort}`) : addresses;
    cli(nodes[0].port, ...(tls ? ["--tls", "--insecure"] : []), "--cluster", "create", ...members, "--cluster-yes");
    await until(async () => nodes.every(({ port }) => cli(port, "cluster", "info").includes("cluster_state:ok")));
    return {
      url: addresses.join(),
      nodes: addresses,
      securePorts: nodes.map(({ securePort }) => securePort),
      processes: nodes.map(({ server }) => server),
    };
  },
};

/** A master, its replica and a sentinel, in that order. */
export const redisSentinel = {
  ...recipe,
  async start(folder) {
    const master = await startNode(folder, [], "appendonly yes\nrepl-diskless-sync-delay 0");
    const replica = await startNode(folder, [], `appendonly yes\nreplicaof 127.0.0.1 ${master.port}`);
    await until(async () => cli(replica.port, "info", "replication").includes("master_link_status:up"));
    const config = `sentinel monitor main 127.0.0.1 ${master.port} 1\nsentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000`;
    const sentinel = await startNode(folder, ["--sentinel"], config);
    const processes = [master, replica, sentinel].map(({ server }) => server);
    return { url: sentinel.address, masterPort: master.port, processes };
  },
};

const findTwemproxy = () => findProgram("nutcracker", ["/usr/sbin"]);

/** Twemproxy in front of two servers. */
export const twemproxy = {
  package: "redis",
  isInstalled: () => recipe.isInstalled() && findTwemproxy() !== undefined,
  async start(folder) {
    const [port, nodes] = [await freePort(), [await startNode(folder), await startNode(folder)]];
    const servers = nodes.map(({ address }) => `    - ${address}:1\n`).join("");
    writeFileSync(
      join(folder, "proxy.yml"),
      `pool:\n  listen: 127.0.0.1:${port}\n  redis: true\n  servers:\n${servers}`,
    );
    const command = [findTwemproxy(), "-c", join(folder, "proxy.yml"), "-a", "127.0.0.1", "-s", await freePort()];
    const proxy = await new ServerProcess(command, { isReady: async () => cli(port, "ping").includes("PONG") }).start();
    return { url: `redis://127.0.0.1:${port}`, port, processes: [proxy, ...nodes.map(({ server }) => server)] };
  },
};
