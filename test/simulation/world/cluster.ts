// A Kafka cluster: its logs, and a broker's responses. A request is a method, which may call `reply` later.
import { createRecordsBatch, Reader, readRecordsBatch } from "@platformatic/kafka";
import { FaultSchedule } from "./fault-schedule.js";
import { Code, Group } from "./group.js";
import { world } from "./world.js";

const [EARLIEST, MOVING_MS] = [-2n, 700];

export class Cluster {
  topics = new Map();
  brokers = world.random.int(1, 3);
  /** Called with the records that hosts write, and with the offsets that they commit. */
  watcher = { onRecord() {}, onCommit() {} };
  #groups = new Map();
  #coordinator = 0;
  #fetches = new Set();

  constructor() {
    world.cluster = this;
    const onFault = (fault) => {
      fault.broker = world.random.pick([undefined, this.#anyBroker()]);
      if (fault.kind === "moving") this.#move();
    };
    this.faults = new FaultSchedule("Kafka", ["slow", "down", "flaky", "hanging", "partial", "moving"], { onFault });
  }

  /** Returns the kind of fault that a broker has now, if any. */
  faultAt(broker) {
    const fault = this.faults.active;
    return (fault?.broker ?? broker) === broker ? fault?.kind : undefined;
  }

  /** Creates a topic, and returns the config options that name it. */
  create(topic, partitions) {
    this.topics.set(topic, []);
    for (let i = 0; i < partitions; i++) this.addPartition(topic);
    return { type: "kafka", brokers: this.#brokerIds().map((id) => `broker:${id}`), topic };
  }

  /** `deliveries` records, for each host, when each fetch response arrived and which offset it reached. */
  addPartition(topic) {
    this.topics.get(topic).push({ leader: this.#anyBroker(), end: 0, batches: [], deliveries: new Map() });
  }

  /** Appends records, which are `{ key, value }` as text, and returns the offset of the first. */
  append(topic, partition, records) {
    const log = this.topics.get(topic)[partition];
    const [first, timestamp] = [log.end, BigInt(Math.floor(world.nowMs))];
    const bytesOf = (text) => (text === undefined ? null : Buffer.from(text));
    const messages = records.map(({ key, value }) => ({ key: bytesOf(key), value: bytesOf(value), timestamp }));
    const bytes = createRecordsBatch(messages, { compression: world.random.pick(["none", "none", "lz4"]) }).buffer;
    bytes.writeBigInt64BE(BigInt(first));
    log.end += records.length;
    log.batches.push({ bytes, end: log.end });
    for (const fetch of this.#fetches) if (fetch.topic === topic) fetch.answer();
    return first;
  }

  group(name) {
    if (!this.#groups.has(name)) this.#groups.set(name, new Group());
    return this.#groups.get(name);
  }

  metadata({ reply }, [topic]) {
    const partitions = this.topics.get(topic).map(({ leader }, i) => ({ partitionIndex: i, leaderId: leader }));
    const brokers = this.#brokerIds().map((nodeId) => ({ nodeId, host: "broker", port: nodeId }));
    reply({ brokers, topics: [{ errorCode: 0, topicId: topic, partitions }] });
  }

  describeConfigs({ reply }) {
    reply({ results: [{ configs: [{ name: "cleanup.policy", value: "delete" }] }] });
  }

  listOffsets({ broker, reply }, _replica, _isolation, [{ name, partitions: asked }]) {
    const partitions = asked.map(({ partitionIndex, timestamp }) => {
      const log = this.topics.get(name)[partitionIndex];
      const offset = BigInt(timestamp === EARLIEST ? 0 : log.end);
      return { partitionIndex, errorCode: this.#findError(log, broker), offset };
    });
    reply({ topics: [{ partitions }] });
  }

  fetch({ host, broker, reply }, topic, wanted, waitMs) {
    const logs = this.topics.get(topic);
    const answer = () => {
      cancel();
      this.#fetches.delete(fetch);
      const parts = wanted.map(({ partition, offset }) => this.#readLog(logs[partition], partition, offset, broker));
      reply(parts, () => {
        for (const { partition, reached } of parts.filter(({ errorCode }) => errorCode === 0)) {
          const { deliveries } = logs[partition];
          if (!deliveries.has(host)) deliveries.set(host, []);
          deliveries.get(host).push({ atMs: world.nowMs, reached });
        }
      });
    };
    const fetch = { topic, answer };
    const isReady = wanted.some(({ partition, offset }) => logs[partition].end > offset);
    const cancel = world.outside.after(isReady ? 0 : waitMs, answer);
    this.#fetches.add(fetch);
  }

  produce({ host, broker, reply }, topic, batches) {
    const results = batches.map(({ partition, bytes }) => {
      const errorCode = this.#findError(this.topics.get(topic)[partition], broker);
      if (errorCode !== 0) return { partition, errorCode };
      for (const { key, value } of readRecordsBatch(Reader.from(bytes)).records)
        this.watcher.onRecord({ host, topic, partition, key: key?.toString(), value: value?.toString() });
      const isUnsure = this.faultAt(broker) === "partial" && world.random.chance(0.3);
      return { partition, errorCode: isUnsure ? Code.tooFewReplicasAfterAppend : 0 };
    });
    reply(results);
  }

  findCoordinator({ reply }) {
    reply({ coordinators: [{ errorCode: 0, host: "broker", port: this.#coordinator }] });
  }

  joinGroup(request, group, sessionMs, _rebalanceMs, memberId) {
    if (this.#coordinates(request)) this.group(group).join(memberId, sessionMs, request.reply);
  }

  syncGroup(request, group, generation, memberId, _instance, _type, _name, assignments) {
    if (this.#coordinates(request)) this.group(group).sync(memberId, generation, assignments, request.reply);
  }

  heartbeat(request, group, generation, memberId) {
    if (this.#coordinates(request)) request.reply({ errorCode: this.group(group).heartbeat(memberId, generation) });
  }

  leaveGroup(request, group, [{ memberId }]) {
    if (this.#coordinates(request)) request.reply(this.group(group).remove(memberId));
  }

  offsetFetch({ broker, reply }, [{ groupId, topics }]) {
    const [{ name, partitionIndexes }] = topics;
    const partitions = partitionIndexes.map((partitionIndex) => {
      const committedOffset = BigInt(this.committed(groupId, name, partitionIndex) ?? -1);
      return { partitionIndex, errorCode: 0, committedOffset };
    });
    reply({
      groups: [{ errorCode: broker === this.#coordinator ? 0 : Code.notCoordinator, topics: [{ partitions }] }],
    });
  }

  offsetCommit({ host, broker, reply }, name, generation, memberId, _instance, [{ name: topic, partitions }]) {
    const group = this.group(name);
    const errorCode = broker === this.#coordinator ? group.findCommitError(memberId, generation) : Code.notCoordinator;
    for (const { partitionIndex: partition, committedOffset } of errorCode === 0 ? partitions : []) {
      group.offsets.set(`${topic}/${partition}`, Number(committedOffset));
      this.watcher.onCommit({ host, topic, partition, offset: Number(committedOffset) });
    }
    reply({ topics: [{ partitions: partitions.map(() => ({ errorCode })) }] });
  }

  committed(group, topic, partition) {
    return this.group(group).offsets.get(`${topic}/${partition}`);
  }

  /** A broker may truncate a fetch response in the middle of any batch but the first. */
  #readLog(log, partition, offset, broker) {
    const errorCode = this.#findError(log, broker);
    const all = errorCode === 0 ? log.batches.filter(({ end }) => end > offset) : [];
    const isCut = all.length > 1 && this.faultAt(broker) === "partial";
    const whole = isCut ? all.slice(0, world.random.int(1, all.length - 1)) : all;
    const rest = isCut ? [all[whole.length].bytes.subarray(0, world.random.int(0, 60))] : [];
    const bytes = Buffer.concat([...whole.map((batch) => batch.bytes), ...rest]);
    return { partition, errorCode, end: log.end, bytes, reached: whole.at(-1)?.end ?? offset };
  }

  #findError({ leader }, broker) {
    const isFaulty = this.faultAt(broker) === "partial" && world.random.chance(0.2);
    return leader !== broker || isFaulty ? Code.notLeader : 0;
  }

  #coordinates({ broker, reply }) {
    if (broker !== this.#coordinator) reply({ errorCode: Code.notCoordinator });
    return broker === this.#coordinator;
  }

  /** Moves the coordinator and some leaders. A partition has no leader until the election is over. */
  #move() {
    this.#coordinator = this.#anyBroker();
    for (const log of world.random.some([...this.topics.values()].flat())) {
      log.leader = -1;
      world.outside.after(MOVING_MS * world.random.next(), () => (log.leader = this.#anyBroker()));
    }
  }

  #anyBroker() {
    return world.random.int(0, this.brokers - 1);
  }

  #brokerIds() {
    return [...Array(this.brokers).keys()];
  }
}
