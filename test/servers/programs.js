// Where install.sh puts the servers that Debian lacks, and how a server is run without root.
import { execFileSync } from "node:child_process";

const NOBODY = 65534;

/** The default is not under a home folder, which the user that runs a server may be unable to read. */
export const CACHE = process.env.SIDEJOIN_SERVERS ?? "/var/tmp/sidejoin-servers";

/** Returns the spawn options for a server that refuses to run as root, and makes that user the folder's owner. */
export function unprivileged(folder) {
  if (process.getuid() !== 0) return { cwd: folder };
  execFileSync("chown", ["-R", `${NOBODY}:${NOBODY}`, folder]);
  return { cwd: folder, uid: NOBODY, gid: NOBODY };
}
