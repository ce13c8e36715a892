// The options that several kinds of source share.
import type { ConfigIssue } from "../base/options.js";
import { zoneOption } from "../base/time/options.js";
import { accessOptions } from "../io/net/options.js";

export const commonOptions = {
  zone: zoneOption
    .optional()
    .describe(
      "Where timestamps without a zone were written, such as `Asia/Shanghai`. Without it they keep their wall time.",
    ),
};

export const networkOptions = { ...commonOptions, ...accessOptions };

/** Checks that exactly one of some mutually exclusive options is set. */
export function* checkOneOf(choices: Readonly<Record<string, unknown>>): Generator<ConfigIssue> {
  if (Object.values(choices).filter(Boolean).length !== 1)
    yield [[], `needs exactly one of: ${Object.keys(choices).join(", ")}.`];
}

export function* checkHttps({ url, tls }: { readonly url: string; readonly tls: unknown }): Generator<ConfigIssue> {
  if (tls && url.startsWith("http:")) yield ["tls", "needs a url that starts with https."];
}
