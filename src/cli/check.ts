import { systemClock } from "../base/clock.js";
import { SidejoinError } from "../base/errors.js";
import { count } from "../base/wording.js";
import { modeOf } from "../config/schema.js";
import { checkTopics } from "../engine/check-topics.js";
import { runtimeOf } from "../engine/engine.js";
import { importMaps } from "../engine/import-maps.js";
import { checkTable } from "../engine/tables/check.js";
import { Exit, reportFailure } from "./exit.js";
import { type ConfigFlags, configOfFlags } from "./flag-config.js";
import { endsOf } from "./flag-io.js";

/** A longer sample is cut. */
const MAX_SAMPLE_LENGTH = 400;

/** `sidejoin check`. It gives the exit code. */
export async function check(flags: ConfigFlags): Promise<number> {
  const config = await configOfFlags(flags);
  const { tables, pipelines } = config.settings;
  const runtime = runtimeOf(config, { clock: systemClock, warn: (message) => console.error(`warning: ${message}`) });
  let exitCode: number = Exit.done;
  const attempt = (work: Promise<unknown>): Promise<unknown> =>
    work.catch((error: unknown) => {
      if (!(error instanceof SidejoinError)) throw error;
      reportFailure(error);
      exitCode = Exit.failed;
    });

  for (const warning of config.warnings) runtime.warn(warning);
  for (const name of Object.keys(pipelines)) await attempt(importMaps(name, config));
  console.log(
    `${config.file}: ${count(Object.keys(tables).length, "table")}, ${count(Object.keys(pipelines).length, "pipeline")}`,
  );
  for (const [name, table] of Object.entries(tables)) {
    const shown = checkTable(name, config, runtime).then(({ description, sample, rowCount }) => {
      console.log(
        `${name}: ok, ${modeOf(table)} from ${description}${rowCount === undefined ? "" : `, ${count(rowCount, modeOf(table) === "changelog" ? "change" : "row")}`}`,
      );
      const isLong = sample !== undefined && sample.length > MAX_SAMPLE_LENGTH;
      if (sample !== undefined)
        console.log(`  ${isLong ? `${sample.slice(0, MAX_SAMPLE_LENGTH).toWellFormed()}…` : sample}`);
    });
    await attempt(shown);
  }
  const showTopics = async (pipeline: string): Promise<void> => {
    const { input, join } = pipelines[pipeline]!;
    // It refuses outputs that a run from Kafka cannot add to.
    if ((input ?? join?.left.input)?.type === "kafka") endsOf({}, config, pipeline);
    for await (const finding of checkTopics(pipeline, config, runtime)) console.log(`${pipeline}: ok, ${finding}`);
  };
  for (const name of Object.keys(pipelines)) await attempt(showTopics(name));
  return exitCode;
}
