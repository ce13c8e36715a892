// Error handlers for commands that sidejoin can do without. Each rethrows any other error.
import { getMessage } from "../../base/errors.js";

/** Ignores an error that the server replied with, as opposed to a lost connection. */
export function ignoreReplyError(error: Error): undefined {
  if (error.name !== "ReplyError") throw error;
}

/** Ignores the error for a command that the user's ACL does not allow. */
export function ignoreAclError(error: Error): undefined {
  if (!getMessage(error).startsWith("NOPERM")) throw error;
}
