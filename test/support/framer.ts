import { createDetectingFramer } from "../../src/formats/detect.js";
import { FORMATS } from "../../src/formats/registry.js";

/** The framer of a format that a config names or, without one, the framer that detects it. */
export const createFramer = (format, maxBytes, csv) =>
  FORMATS[format]?.createFramer(maxBytes, { isDeclared: true, csv }) ?? createDetectingFramer(maxBytes, csv);
