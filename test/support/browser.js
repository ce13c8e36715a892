import { chromium } from "playwright-core";
import { TOOLS } from "../servers/tools.js";

/** Launches a browser that resolves no host names, so that it can reach only loopback. */
export function launchBrowser() {
  const args = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  return chromium.launch({ executablePath: TOOLS.chromium, args });
}
