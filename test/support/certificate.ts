import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { folderWith } from "./files.js";

/** Creates a self-signed certificate, and returns its path and the path of its key. */
export function makeCertificate(names = "DNS:localhost,IP:127.0.0.1") {
  const cwd = folderWith();
  const request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -keyout key.pem -out cert.pem";
  execFileSync("openssl", [...request.split(" "), "-addext", `subjectAltName=${names}`], {
    cwd,
    stdio: "pipe",
  });
  return { cert: join(cwd, "cert.pem"), key: join(cwd, "key.pem") };
}
