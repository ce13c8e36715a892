// Apache Kafka: one node that is both broker and controller. Its topics appear on first use, with 4 partitions.
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { Admin } from "@platformatic/kafka";
import { findProgram, freePort, ServerProcess } from "./process.js";
import { CACHE } from "./programs.js";

export const KAFKA_JARS = join(CACHE, "kafka");
const JAVA = ["-Xmx1g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", `${KAFKA_JARS}/*`];
const SECURITY = "org.apache.kafka.common.security";

export const kafka = {
  isInstalled: () => existsSync(KAFKA_JARS) && findProgram("java") !== undefined && findProgram("kcat") !== undefined,

  /** With a `password` and `tls`, the broker also listens at `secureUrl`, for the user `sidejoin`. */
  async start(folder, { password, tls } = {}) {
    const [port, controllerPort, securePort] = [await freePort(), await freePort(), await freePort()];
    const [url, secureUrl] = [`127.0.0.1:${port}`, `127.0.0.1:${securePort}`];
    const listeners = `PLAINTEXT://${url},CONTROLLER://127.0.0.1:${controllerPort}${tls ? `,SASL_SSL://${secureUrl}` : ""}`;
    const settings = {
      "process.roles": "broker,controller",
      "node.id": 1,
      "controller.quorum.voters": `1@127.0.0.1:${controllerPort}`,
      "controller.listener.names": "CONTROLLER",
      listeners,
      "advertised.listeners": listeners,
      "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
      "log.dirs": join(folder, "data"),
      "num.partitions": 4,
      "offsets.topic.num.partitions": 1,
      "offsets.topic.replication.factor": 1,
      "transaction.state.log.num.partitions": 1,
      "transaction.state.log.replication.factor": 1,
      "transaction.state.log.min.isr": 1,
      "group.initial.rebalance.delay.ms": 0,
      "group.min.session.timeout.ms": 1000,
      // After a crash, the node can register again only once its old session has expired.
      "broker.heartbeat.interval.ms": 500,
      "broker.session.timeout.ms": 4000,
      // Tests write records whose timestamps are years old.
      "log.retention.ms": -1,
      ...(tls && createSecureSettings(folder, password, tls)),
    };
    const path = join(folder, "server.properties");
    writeFileSync(
      path,
      Object.entries(settings)
        .map((setting) => setting.join("="))
        .join("\n"),
    );
    const users = tls ? ["--add-scram", `SCRAM-SHA-512=[name=sidejoin,password=${password}]`] : [];
    const format = [
      "format",
      "-c",
      path,
      `--cluster-id=${Buffer.from(randomUUID().slice(0, 16)).toString("base64url")}`,
      ...users,
    ];
    await promisify(execFile)("java", ["-XX:TieredStopAtLevel=1", ...JAVA, "kafka.tools.StorageTool", ...format]);
    const isReady = async () => {
      const admin = new Admin({ clientId: "ready", bootstrapBrokers: [url], retries: 0 });
      return (await admin.metadata({ topics: [] }).finally(() => admin.close())).brokers.size > 0;
    };
    const server = new ServerProcess(["java", ...JAVA, "kafka.Kafka", path], { cwd: folder, isReady });
    return { url, secureUrl, port, processes: [await server.start()] };
  },
};

function createSecureSettings(folder, password, { cert, key }) {
  const keystore = join(folder, "keystore.pem");
  writeFileSync(keystore, readFileSync(key, "utf8") + readFileSync(cert, "utf8"));
  return {
    "ssl.keystore.type": "PEM",
    "ssl.keystore.location": keystore,
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
    "listener.name.sasl_ssl.plain.sasl.jaas.config": `${SECURITY}.plain.PlainLoginModule required user_sidejoin="${password}";`,
    "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": `${SECURITY}.scram.ScramLoginModule required;`,
  };
}
