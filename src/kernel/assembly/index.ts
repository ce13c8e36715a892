// The kernel, in AssemblyScript: bytes in, offsets out. It allocates nothing and decides nothing; the
// TypeScript beside this folder lays out its memory. Loads and stores are 16 bytes wide, so every
// region that the kernel is given must be followed by that much slack.

export { appendMembers, measureMembers } from "./append";
export { readCsv } from "./csv-in";
export { writeCsv } from "./csv-out";
export { append, fill, find, gather, measure, scatter } from "./hash-index";
export { copyKeys } from "./keys";
export { scan } from "./scan";
export { search } from "./search";
export { compact, splice } from "./splice";
export { splitArrays, splitLines, splitList } from "./split";
