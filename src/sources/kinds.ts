// The registry of sources. Each kind is exported under the name of its `type`.

export { ownModule as module } from "./code/module.js";
export { elasticsearch } from "./elasticsearch/elasticsearch.js";
export { file } from "./file/file.js";
export { hbase } from "./hbase/hbase.js";
export { http } from "./http/http.js";
export { inline } from "./inline.js";
export { kafka } from "./kafka/kafka.js";
export { push } from "./push.js";
export { redis } from "./redis/redis.js";
export { mysql } from "./sql/mysql.js";
export { postgres } from "./sql/postgres.js";
