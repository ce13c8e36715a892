// The options that several kinds of source share.
import { zoneOption } from "../core/time/options.js";
import { accessOptions } from "../streams/network/options.js";

export const commonOptions = {
  zone: zoneOption
    .optional()
    .describe(
      "Where timestamps without a zone were written, such as `Asia/Shanghai`. Without it they keep their wall time.",
    ),
};

export const networkOptions = { ...commonOptions, ...accessOptions };
