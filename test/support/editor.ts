import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv2020 } from "ajv/dist/2020.js";
import { parse } from "yaml";
import { ROOT } from "./files.js";

const validate = new Ajv2020({ strict: false, logger: false }).compile(
  JSON.parse(readFileSync(join(ROOT, "dist/schema.json"))),
);

/** Returns the errors that an editor would underline in a config, using the package's JSON Schema. */
export function underlinedIn(yaml) {
  validate(parse(yaml, { merge: true }));
  return (validate.errors ?? []).map(({ instancePath, message }) => `${instancePath} ${message}`);
}
