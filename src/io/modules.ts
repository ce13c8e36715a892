// Imports the user's own modules: the function of a `map` step, or a source.

import { readFile, realpath } from "node:fs/promises";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { ConfigError, getMessage } from "../base/errors.js";

interface UserModule {
  readonly default?: unknown;
}

/** The latest import of each module, by its path in the config. A failed import has no text. */
const imports = new Map<string, { text: string | undefined; readonly module: Promise<UserModule> }>();
let reimports = 0;

/** Returns a module's default export. `subject` names the module in a message. @throws ConfigError */
export async function importDefault(path: string, subject: string): Promise<unknown> {
  const module = await importLatest(resolve(path)).catch((error: unknown) => {
    throw new ConfigError(`${subject} cannot be loaded: ${getMessage(error).replace(/ imported from .*/s, ".")}`);
  });
  return module.default;
}

/**
 * Imports a module, and does so again if its text has changed since. Node never unloads a module, so an unchanged one
 * is reused, with its state.
 */
async function importLatest(path: string): Promise<UserModule> {
  // Node remembers where a symbolic link led, so the link is followed here. The import reports a missing file.
  const real = await realpath(path).catch(() => path);
  const text = await readFile(real, "latin1").catch(() => "");
  const last = imports.get(path);
  if (last?.text === text) return last.module;
  // The first import has the plain URL, so that it is the instance that the user's own code gets.
  const query = last === undefined ? "" : `?reload=${++reimports}`;
  if (last !== undefined) delete createRequire(real).cache[real];
  const latest = { text: text as string | undefined, module: import(pathToFileURL(real).href + query) };
  imports.set(path, latest);
  latest.module.catch(() => (latest.text = undefined));
  return latest.module;
}
