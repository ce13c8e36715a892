// Every kind of step, under the name of the option that introduces it.

export { drop } from "./drop.js";
export { lookup } from "./lookup/step.js";
export { map } from "./map.js";
export { select } from "./select.js";
export { set } from "./set.js";
export { unnest } from "./unnest.js";
export { where } from "./where.js";
