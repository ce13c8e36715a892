import { callback } from "../../base/options.js";
import { defineSource } from "../contract.js";
import type { SourceFunction } from "./plugin.js";
import { createPluginLookup } from "./plugin.js";

export const ownFunction = defineSource({
  options: callback<SourceFunction>(),
  traits: () => ({ supportsCaseless: true }),
  create: { lookup: (get, context) => createPluginLookup("its function", async () => ({ get }), context) },
});
