// Stands in for @platformatic/kafka. Only its connections are simulated, so all of src/streams/kafka/ runs as it is.
import { EventEmitter } from "node:events";
import { Reader, Writer } from "@platformatic/kafka";
import { world } from "../world/world.js";

export {
  ConfigResourceTypes,
  compressionsAlgorithms,
  crc32c,
  createAPI,
  protocolErrors,
  protocolErrorsCodesById,
  Reader,
  ResponseError,
  Writer,
} from "@platformatic/kafka";

const message = (name) => ({ api: { async: (connection, ...args) => connection.request(name, args) } });

export const describeConfigsV4 = message("describeConfigs");
export const findCoordinatorV4 = message("findCoordinator");
export const heartbeatV4 = message("heartbeat");
export const joinGroupV7 = message("joinGroup");
export const leaveGroupV4 = message("leaveGroup");
export const listOffsetsV7 = message("listOffsets");
export const metadataV10 = message("metadata");
export const offsetCommitV8 = message("offsetCommit");
export const offsetFetchV8 = message("offsetFetch");
export const syncGroupV5 = message("syncGroup");

const listOf = (reader, read) => Array.from({ length: reader.readInt32() }, read);

/** The messages that sidejoin encodes itself, by API key. */
const WIRE = {
  0: {
    name: "produce",
    read: (reader) => [
      reader.skip(12).readString(false),
      listOf(reader, () => ({ partition: reader.readInt32(), bytes: reader.readBytes(false) })),
    ],
    leadBytes: 0,
    writePart: (out) => out.append(Buffer.alloc(24)),
  },
  1: {
    name: "fetch",
    read(reader) {
      const waitMs = reader.skip(4).readInt32();
      const topic = reader.skip(21).readString(false);
      const wanted = listOf(reader, () => {
        const one = { partition: reader.readInt32(), offset: Number(reader.skip(4).readInt64()) };
        reader.skip(12);
        return one;
      });
      return [topic, wanted, waitMs];
    },
    leadBytes: 10,
    writePart(out, { end, bytes }) {
      out.appendInt64(BigInt(end)).appendInt64(BigInt(end)).appendInt64(0n);
      out.appendInt32(0).appendInt32(-1).appendBytes(bytes, false);
    },
  },
};

/** A broker handles a connection's requests in order. A sent request arrives even if its sender has died. */
export class Connection extends EventEmitter {
  #host = world.current;
  #broker;
  #waiting = new Set();
  #served = Promise.resolve();

  constructor(
    _client,
    private readonly options,
  ) {
    super();
    this.#host.connections.add(this);
  }

  async connect(_name, broker) {
    this.#broker = broker;
    await this.#host.sleep(world.cluster.faults.latencyMs() / 2);
    if (world.cluster.faultAt(broker) === "down") throw new Error("connect ECONNREFUSED");
  }

  request(name, args) {
    return new Promise((resolve, reject) => {
      if (!this.#host.connections.has(this)) return reject(new Error("Connection closed"));
      const end = (settle, outcome) => {
        cancel();
        return this.#waiting.delete(fail) && (settle(outcome) ?? true);
      };
      const fail = (problem) => end(reject, new Error(problem));
      const cancel = this.#host.after(this.options.requestTimeout, () => fail("Request timed out"));
      this.#waiting.add(fail);
      this.#served = this.#served.then(() => this.#serve(name, args, (response) => end(resolve, response)));
    });
  }

  send(key, version, payload, parse, _requestTags, _responseTags, callback) {
    const { name, read, leadBytes, writePart } = WIRE[key];
    const args = read(Reader.from(Buffer.from(payload().buffer)));
    const onParts = (parts) => {
      const out = Writer.create().append(Buffer.alloc(leadBytes)).appendInt32(1);
      out.appendString(args[0], false).appendInt32(parts.length);
      for (const part of parts) writePart(out.appendInt32(part.partition).appendInt16(part.errorCode), part);
      callback(null, parse(0, key, version, Reader.from(out.buffer)));
    };
    this.request(name, args).then(onParts, callback).catch(world.fail);
  }

  close() {
    if (!this.#host.connections.delete(this)) return;
    this.#host.soon(() => {
      for (const fail of this.#waiting) fail("Connection closed");
      this.emit("close");
    });
  }

  async #serve(name, args, deliver) {
    const { cluster, outside, random } = world;
    const [host, broker] = [this.#host, this.#broker];
    const isLost = () => {
      const faultKind = cluster.faultAt(broker);
      const isCut = faultKind === "down" || (faultKind === "flaky" && random.chance(0.2));
      if (isCut) host.after(1, () => this.close());
      return isCut || faultKind === "hanging";
    };
    const never = new Promise(() => {});
    await outside.sleep(cluster.faults.latencyMs());
    if (isLost()) return never;
    const [response, onDelivered] = await new Promise((resolve) => {
      try {
        cluster[name]({ host, broker, reply: (...all) => resolve(all) }, ...args);
      } catch (error) {
        world.fail(error);
      }
    });
    await outside.sleep(cluster.faults.latencyMs());
    if (isLost()) return never;
    host.soon(() => deliver(response) && onDelivered?.());
  }
}
