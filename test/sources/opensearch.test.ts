import { describeSearch } from "./search.js";

describeSearch("OpenSearch", "opensearch");
