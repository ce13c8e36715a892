import type { Engine } from "../engine.js";
import type { OpenedInput } from "../open-input.js";
import { type Located, openJoin } from "../open-join.js";

export async function joinOfFiles(
  pipeline: string,
  inputs: readonly Located[],
  { config, runtime }: Engine,
): Promise<OpenedInput> {
  const join = config.settings.pipelines[pipeline]!.join!;
  const { start, progress } = await openJoin(join, inputs, runtime);
  return {
    progress,
    start(compiled) {
      const merge = start(compiled.join!);
      // A cogroup's sides are lists, each of which is one cell of a CSV.
      const begin = () => merge.begin().then((samples) => (join.type === "cogroup" ? {} : { samples }));
      return { events: merge, begin, finish: () => merge.finish() };
    },
  };
}
