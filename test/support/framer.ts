import { createDetectingFramer } from "../../src/formats/detect.js";
import { FORMATS } from "../../src/formats/registry.js";

/** Creates the framer for a named format or, without a name, the framer that detects the format. */
export const createFramer = (format, maxBytes, csv) =>
  FORMATS[format]?.createFramer(maxBytes, { isDeclared: true, csv }) ?? createDetectingFramer(maxBytes, csv);
