// Every kind of step, under the name of the option that introduces it.

export { lookup } from "./lookup/step.js";
export { map } from "./map.js";
