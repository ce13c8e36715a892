import { Checkpointer } from "../../joins/driver/checkpointer.js";
import { JoinDriver } from "../../joins/driver/driver.js";
import { openTopicJoin } from "../../joins/driver/resume.js";
import type { Engine } from "../engine.js";
import type { OpenedInput } from "../open-input.js";
import { sideOf, specOf } from "../open-join.js";

export async function joinOfTopics(pipeline: string, { config, runtime }: Engine): Promise<OpenedInput> {
  const join = config.settings.pipelines[pipeline]!.join!;
  const { topics, plan, stats, close } = await openTopicJoin(pipeline, config, runtime);
  const partsOf = (side: number) =>
    topics[side]!.inputs.map((events) => ({ events, isBounded: false, log: events.buffer }));
  const sides = [sideOf("left", partsOf(0), join, runtime), sideOf("right", partsOf(1), join, runtime)] as const;
  return {
    progress: () => undefined,
    start(compiled) {
      const merge = new JoinDriver(specOf(join), sides, compiled.join!, runtime, new Checkpointer(plan, runtime.clock));
      return { events: merge, finish: () => merge.finish(), stats, leave: close };
    },
  };
}
