import { readFileSync } from "node:fs";
import { get } from "node:https";
import { credentials, Metadata } from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import { AccessControl } from "../../src/server/access.js";
import { inline } from "../support/app.js";
import { makeCertificate } from "../support/certificate.js";
import { connectGrpc, ENRICH, serve } from "../support/sidecar.js";

const PLAIN = { tables: { t: inline([{ id: 1 }]) }, steps: [{ lookup: "t", by: "k" }] };
const bearer = (token) => (token ? { authorization: `Bearer ${token}` } : {});

describe.each([
  ["127.0.0.1", {}, "ok ok ok", "ok ok ok"],
  ["localhost", { token: "user" }, "unauthorized ok unauthorized", "unauthorized ok unauthorized"],
  ["::1", { adminToken: "admin" }, "ok ok ok", "unauthorized unauthorized ok"],
  ["0.0.0.0", { token: "user" }, "unauthorized ok unauthorized", "unauthorized forbidden unauthorized"],
  ["0.0.0.0", { token: "user", adminToken: "admin" }, "unauthorized ok ok", "unauthorized forbidden ok"],
])("on %s with %j", (host, tokens, forUsers, forAdmins) => {
  test("no token, the user's and the admin's each get what they should", () => {
    const access = new AccessControl({ host, ...tokens });
    const verdicts = (needed) =>
      ["", "user", "admin"]
        .map((token) => access.checkToken(bearer(token).authorization, needed)?.code ?? "ok")
        .join(" ");
    expect(["anyone", "user", "admin"].map(verdicts)).toEqual(["ok ok ok", forUsers, forAdmins]);
  });
});

test("off loopback there must be a token", () => {
  expect(() => new AccessControl({ host: "0.0.0.0", adminToken: "admin" })).toThrow(
    "On 0.0.0.0, other machines could read every table. Set server.token",
  );
});

test("over HTTP, all but probes and metrics need the token, which no reply or log shows", async () => {
  const { send, logs } = await serve({ ...PLAIN, server: { token: "s3cret", adminToken: "adm1n" } });
  const routes = [
    [ENRICH, "{}"],
    ["/v1/tables/t/rows?id=1"],
    ["/v1/status"],
    ["/openapi.json"],
    ["/"],
    ["/v1/tables/t/reload", ""],
    ["/healthz"],
    ["/readyz"],
    ["/metrics"],
  ];
  const seen = [];
  const statusesWith = async (token) => {
    const replies = await Promise.all(routes.map(([path, body]) => send(path, body, bearer(token))));
    seen.push(replies);
    return replies.map(({ status }) => status).join(" ");
  };
  for (const token of [undefined, "s3cre", "s3cret2"])
    expect(await statusesWith(token)).toBe("401 401 401 401 401 401 200 200 200");
  expect(await statusesWith("s3cret")).toBe("200 200 200 200 200 403 200 200 200");
  expect(await statusesWith("adm1n")).toBe("200 200 200 200 200 200 200 200 200");
  expect(JSON.stringify([seen, logs])).not.toMatch(/s3cre|adm1n/);
});

test("over gRPC, all but the health check need the token", async () => {
  const grpc = (await serve({ ...PLAIN, server: { token: "s3cret" } })).grpc();
  const metadataOf = (token) => Metadata.fromHttp2Headers(bearer(token));
  await expect(grpc.enrich(["{}"])).rejects.toThrow("16 UNAUTHENTICATED: This needs a token.");
  await expect(grpc.client.EnrichStream(metadataOf("wrong")).end({}).toArray()).rejects.toThrow("The token is wrong.");
  expect([await grpc.enrich(["{}"], metadataOf("s3cret")), await grpc.health()]).toEqual([['{"t":null}'], "SERVING"]);
});

test("a foreign Origin or Host is refused", async () => {
  const { send, url } = await serve(PLAIN);
  const statusWith = async (headers) => (await send(ENRICH, "{}", headers)).status;
  for (const headers of [
    { origin: url },
    { host: "localhost:1", origin: "http://localhost:1" },
    { host: "[::1]:7070" },
  ]) {
    expect(await statusWith(headers)).toBe(200);
  }
  for (const origin of ["https://example.com", "http://127.0.0.1:1", "null"])
    expect(await statusWith({ origin })).toBe(403);
  for (const host of ["example.com", "127.0.0.1.example.com", "localhost.example.com:7070"]) {
    expect(await statusWith({ host, origin: `http://${host}` })).toBe(403);
  }
});

test("tls applies to both protocols", async () => {
  const tls = makeCertificate();
  const ca = readFileSync(tls.cert);
  const { url, grpcAddress } = await serve({ ...PLAIN, server: { tls } });
  const response = await new Promise((resolve, reject) =>
    get(`${url}/readyz`, { ca, agent: false }, resolve).on("error", reject),
  );
  expect(response.resume().statusCode).toBe(200);
  expect(
    await connectGrpc(grpcAddress.replace("127.0.0.1", "localhost"), credentials.createSsl(ca)).enrich(["{}"]),
  ).toEqual(['{"t":null}']);
  await expect(connectGrpc(grpcAddress).enrich(["{}"])).rejects.toThrow("UNAVAILABLE");
  await expect(serve({ ...PLAIN, server: { tls: { ...tls, key: tls.cert } } })).rejects.toThrow(
    "server.tls needs a certificate and its key",
  );
});
