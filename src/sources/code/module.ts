import * as z from "zod";
import { withoutCallerContext } from "../../base/async-context.js";
import { ConfigError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { importDefault } from "../../io/modules.js";
import type { ResolvePath } from "../../io/net/endpoint.js";
import type { Source } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { commonOptions } from "../options.js";
import type { OpenPlugin, SourcePlugin } from "./plugin.js";
import { closePlugin, createPluginLookup, createPluginScan, isPlugin } from "./plugin.js";

const moduleOptions = z.strictObject({
  type: z.literal("module"),
  path: name.describe("A JavaScript module, whose default export takes `options` and returns `{ get, scan, close }`."),
  options: z.unknown().optional().describe("Anything. The module's function receives it."),
  ...commonOptions,
});

type ModuleOptions = z.output<typeof moduleOptions>;

/** The plugins that were opened to find their mode. A table's source takes its plugin from here. */
const unclaimed = new WeakMap<ModuleOptions, Promise<SourcePlugin<never>>>();

export const ownModule = defineSource({
  options: moduleOptions,
  traits: () => ({ supportsCaseless: true }),
  async findDefaultMode(options, locate) {
    const opening = openModule(options, locate);
    unclaimed.set(options, opening);
    // The table reports a failure when it connects.
    return opening.then(
      ({ get }) => (get === undefined ? "preload" : undefined),
      () => undefined,
    );
  },
  create: {
    lookup: (options, context) => createModuleSource(createPluginLookup, options, context),
    preload: (options, context) => createModuleSource(createPluginScan, options, context),
  },
});

function createModuleSource<Kind extends Source>(
  create: (description: string, open: OpenPlugin, context: SourceContext) => Kind,
  options: ModuleOptions,
  context: SourceContext,
): Kind {
  let opening = unclaimed.get(options);
  unclaimed.delete(options);
  const open: OpenPlugin = () => {
    opening ??= openModule(options, context.locate);
    // A module whose store was down is opened again by the next request.
    opening.catch(() => (opening = undefined));
    return opening;
  };
  const close = async (): Promise<void> => closePlugin(await opening?.catch(() => undefined));
  return { ...create(`the module ${options.path}`, open, context), close };
}

async function openModule({ path, options = {} }: ModuleOptions, locate: ResolvePath): Promise<SourcePlugin<never>> {
  const create = await importDefault(locate(path), "It");
  const opened: unknown = typeof create === "function" && (await withoutCallerContext(() => create(options)));
  if (isPlugin(opened)) return opened;
  throw new ConfigError("It returns no source. Write: export default (options) => ({ get(keys) {}, *scan() {} }).");
}
