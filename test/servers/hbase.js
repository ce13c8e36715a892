// A standalone HBase on a local folder, behind Apache's own REST gateway.
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findProgram, freePort, ServerProcess } from "./process.js";
import { CACHE } from "./programs.js";

const JARS = join(CACHE, "hbase");
/** The packages that HBase's own launcher opens on Java 17. */
const OPENS = [
  "java.nio",
  "sun.nio.ch",
  "java.lang",
  "java.lang.reflect",
  "java.util",
  "java.util.concurrent",
  "jdk.internal.ref",
  "jdk.internal.misc",
];

export const hbase = {
  isInstalled: () => existsSync(JARS) && findProgram("java") !== undefined,
  async start(folder) {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const settings = {
      "hbase.rootdir": `file://${folder}/data`,
      "hbase.tmp.dir": `${folder}/tmp`,
      "hbase.unsafe.stream.capability.enforce": false,
      "hbase.wal.provider": "filesystem",
      "hbase.zookeeper.quorum": "127.0.0.1",
      "hbase.zookeeper.property.clientPort": await freePort(),
      "hbase.master.hostname": "localhost",
      "hbase.master.ipc.address": "127.0.0.1",
      "hbase.master.port": await freePort(),
      "hbase.unsafe.regionserver.hostname": "localhost",
      "hbase.regionserver.ipc.address": "127.0.0.1",
      "hbase.regionserver.port": await freePort(),
      "hbase.rest.host": "127.0.0.1",
      "hbase.rest.port": port,
      "hbase.master.info.port": -1,
      "hbase.regionserver.info.port": -1,
      "hbase.rest.info.port": -1,
      "hbase.master.wait.on.regionservers.timeout": 100,
    };
    const properties = Object.entries(settings).map(
      ([name, value]) => `<property><name>${name}</name><value>${value}</value></property>`,
    );
    writeFileSync(join(folder, "hbase-site.xml"), `<configuration>${properties.join("\n")}</configuration>`);
    const log =
      "log4j.rootLogger=WARN,out\nlog4j.appender.out=org.apache.log4j.ConsoleAppender\nlog4j.appender.out.layout=org.apache.log4j.SimpleLayout";
    writeFileSync(join(folder, "log4j.properties"), log);
    const java = [
      "java",
      "-Xmx1g",
      ...OPENS.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
      "-cp",
      `${folder}:${JARS}/*`,
    ];
    const run = (main, isReady) =>
      new ServerProcess([...java, `org.apache.hadoop.hbase.${main}`, "start"], { cwd: folder, isReady }).start();
    const store = await run("master.HMaster", async () => existsSync(`${folder}/data/data/hbase/namespace`));
    const gateway = await run("rest.RESTServer", async () => (await fetch(`${url}/namespaces`)).ok);
    // Only the gateway is killed or frozen, since a standalone store loses its write-ahead log in a crash.
    return { url, port, processes: [gateway], others: [store] };
  },
};
