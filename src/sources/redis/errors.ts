// For commands that sidejoin can do without. Each of these throws any other error again.
import { getMessage } from "../../base/errors.js";

/** Passes over an error that the server replied with, as opposed to a lost connection. */
export function ignoreRefusal(error: Error): undefined {
  if (error.name !== "ReplyError") throw error;
}

/** Passes over a command that the user's ACL does not allow. */
export function ignoreDenial(error: Error): undefined {
  if (!getMessage(error).startsWith("NOPERM")) throw error;
}
