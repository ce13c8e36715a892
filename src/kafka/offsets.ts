// Where a topic's partitions start and end, and where a group stands in them.

import type { API } from "@platformatic/kafka";
import { type Cluster, type ConnectionPurpose, formatBrokerAddress } from "./cluster.js";
import type { StartPosition } from "./options.js";

/** By partition. */
export type Offsets = ReadonlyMap<number, number>;

/** With `committed`, a partition ends at its first transaction that is still open. */
export const Isolation = { uncommitted: 0, committed: 1 } as const;

const SPECIAL_TIMES = { earliest: -2, latest: -1 };
const NONE = -1;

/** The first offset at or after a time in each of some partitions, or its end if it has none. */
export async function listOffsets(
  cluster: Cluster,
  partitions: readonly number[],
  when: StartPosition,
  { isolation }: { readonly isolation: number } = { isolation: Isolation.committed },
): Promise<Offsets> {
  // Asked first, so that a record which comes between the two questions is not passed over.
  const offsets = new Map(typeof when === "number" ? await listOffsets(cluster, partitions, "latest") : []);
  const timestamp = BigInt(typeof when === "number" ? when : SPECIAL_TIMES[when]);
  for (const [leader, some] of cluster.byLeader(partitions.map((partition) => ({ partition })))) {
    const asked = some.map(({ partition }) => ({ partitionIndex: partition, currentLeaderEpoch: NONE, timestamp }));
    const { topics } = await cluster.ask(leader, "control", cluster.driver.listOffsetsV7.api, NONE, isolation, [
      { name: cluster.topic, partitions: asked },
    ]);
    for (const { partitionIndex, errorCode, offset } of topics[0]!.partitions) {
      cluster.check(errorCode);
      if (offset >= 0) offsets.set(partitionIndex, Number(offset));
    }
  }
  return offsets;
}

/** The broker that keeps a group's members and offsets. */
export class GroupCoordinator {
  #address: string | undefined;

  constructor(
    private readonly cluster: Cluster,
    readonly group: string,
  ) {}

  async ask<Given extends unknown[], Reply>(
    lane: ConnectionPurpose,
    api: API<Given, Reply>,
    ...given: NoInfer<Given>
  ): Promise<Reply> {
    const { cluster } = this;
    if (this.#address === undefined) {
      const [found] = (await cluster.askAny(cluster.driver.findCoordinatorV4.api, 0, [this.group])).coordinators;
      cluster.check(found!.errorCode);
      this.#address = formatBrokerAddress(found!);
    }
    return cluster.ask(this.#address, lane, api, ...given);
  }

  /** Call it after any failure, since another broker may have taken over. */
  forget(): void {
    this.#address = undefined;
  }

  /** Only of the partitions that have one. */
  async committed(partitionIndexes: number[]): Promise<Offsets> {
    const { cluster } = this;
    if (partitionIndexes.length === 0) return new Map();
    const asked = { groupId: this.group, memberEpoch: NONE, topics: [{ name: cluster.topic, partitionIndexes }] };
    const [group] = (await this.ask("group", cluster.driver.offsetFetchV8.api, [asked], true)).groups;
    cluster.check(group!.errorCode);
    const partitions = group!.topics.flatMap((topic) => topic.partitions);
    for (const { errorCode } of partitions) cluster.check(errorCode);
    const known = partitions.filter(({ committedOffset }) => committedOffset >= 0);
    return new Map(known.map(({ partitionIndex, committedOffset }) => [partitionIndex, Number(committedOffset)]));
  }

  /** By default, as one who is no member. */
  async commit(offsets: Offsets, { id, generation } = { id: "", generation: NONE }): Promise<void> {
    const { cluster } = this;
    if (offsets.size === 0) return;
    const partitions = Array.from(offsets, ([partitionIndex, offset]) => ({
      partitionIndex,
      committedOffset: BigInt(offset),
      committedLeaderEpoch: NONE,
    }));
    const { topics } = await this.ask("group", cluster.driver.offsetCommitV8.api, this.group, generation, id, null, [
      { name: cluster.topic, partitions },
    ]);
    for (const { errorCode } of topics.flatMap((topic) => topic.partitions)) cluster.check(errorCode);
  }

  /** The group's offsets, and for each partition that has none that of its `from`. */
  async findStarts(
    partitions: number[],
    fromOf: (partition: number) => StartPosition,
  ): Promise<{ starts: Offsets; committed: Offsets }> {
    const committed = await this.committed(partitions);
    const starts = new Map(committed);
    const others = partitions.filter((partition) => !committed.has(partition));
    for (const from of new Set(others.map(fromOf))) {
      const alike = others.filter((partition) => fromOf(partition) === from);
      for (const [partition, offset] of await listOffsets(this.cluster, alike, from)) starts.set(partition, offset);
    }
    return { starts, committed };
  }
}
