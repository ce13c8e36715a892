// Every kind of input, under the name that `type` gives it.

export { fileInput as file } from "./file/input.js";
export { kafkaInput as kafka } from "./kafka/kinds.js";
