// What every connection to MySQL has in common, whether it queries or replicates.
import type { Endpoint } from "../../io/net/endpoint.js";

export function createConnectionOptions({ host, username: user, password, tls, url }: Endpoint): object {
  return {
    host,
    user,
    password,
    database: decodeURIComponent(url.pathname.slice(1)),
    ssl: tls && { ...tls, verifyIdentity: tls.rejectUnauthorized },
    // Without TLS, a man in the middle could substitute a public key and read the password. Loopback is safe.
    allowPublicKeyRetrieval:
      /^(localhost|127\.[\d.]+|::1)$/.test(host) || url.searchParams.get("allowPublicKeyRetrieval") === "true",
    charset: "utf8mb4",
    connectTimeout: 0,
    flags: ["-LOCAL_FILES"],
  };
}

/** Formats a number with the fewest digits that still give the same value in single precision. */
export function formatFloat(value: number): string {
  let digits = 1;
  while (digits < 9 && Math.fround(Number(value.toPrecision(digits))) !== Math.fround(value)) digits++;
  return String(Number(value.toPrecision(digits)));
}
