import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { findRows, start } from "../support/app.js";
import { ManualClock } from "../support/clock.js";
import { sidejoin } from "../support/command.js";
import { folderWith } from "../support/files.js";
import { serve } from "../support/web.js";

/** Starts a server that answers with `[status, body]`, and records each request with its body. */
async function serveApi(answer) {
  const seen = [];
  const { url: origin } = await serve(async (request, response) => {
    seen.push({ url: request.url, auth: request.headers.authorization, body: await text(request) });
    const [status, body] = answer(seen.at(-1));
    response.writeHead(status).end(body);
  });
  const table = (source, options) => ({
    source: { type: "http", url: `${origin}/rows`, ...source },
    key: "id",
    ...options,
  });
  return { origin, seen, table };
}

test("a batch body has the API's own shape and digits, and rows may be under their keys", async () => {
  const { origin, seen } = await serveApi(() => [200, '{"data":{"1":{"n":1.10},"a\\"b":{"n":2},"3":null}}']);
  const config = `
tables:
  t:
    source:
      type: http
      url: ${origin}/graphql
      batch: { body: { query: "{keys} stays text here", variables: { ids: "{keys}", tenant: 9007199254740993 } } }
      rowsAt: data
      keyedRows: true
    key: id
pipelines: { p: { steps: [{ lookup: t, by: k }] } }`;
  const input = '{"k":1}\n{"k":"a\\"b"}\n{"k":3}\n';
  expect(await sidejoin("run -q", { cwd: folderWith({ "sidejoin.yaml": config }), input })).toEqual({
    code: 0,
    stdout: '{"k":1,"t":{"id":"1","n":1.10}}\n{"k":"a\\"b","t":{"id":"a\\"b","n":2}}\n{"k":3,"t":null}\n',
    stderr: "",
  });
  expect(seen[0].body).toBe(
    '{"query":"{keys} stays text here","variables":{"ids":["1","a\\"b","3"],"tenant":9007199254740993}}',
  );
});

test("a body without the placeholder is refused, as are keyed rows without a batch", async () => {
  const { table, origin } = await serveApi(() => [204]);
  await expect(findRows(table({ batch: { body: { ids: { keys: null } } } }), 1)).rejects.toThrow('must have "{keys}"');
  await expect(findRows(table({ url: `${origin}/{id}`, keyedRows: true }), 1)).rejects.toThrow("keyedRows needs batch");
});

test("failWhen makes an error in a 200 an outage and not a miss", async () => {
  let reply = '{"data":[],"errors":[{"message":"rate limited"}]}';
  const { table } = await serveApi(() => [200, reply]);
  const t = table({ batch: true, rowsAt: "data", failWhen: "CARDINALITY(errors) > 0" }, { requests: { retries: 0 } });
  await expect(findRows(t, 1)).rejects.toThrow(/failWhen is true for its reply: .*rate limited/);
  reply = '{"data":[],"errors":"none"}';
  await expect(findRows(t, 1)).rejects.toThrow("failWhen has no value");
  reply = '{"data":[{"id":1}]}';
  expect(await findRows(t, 1, 2)).toEqual(['{"id":1}', "null"]);
});

describe("OAuth", () => {
  async function startApi(oauth) {
    const api = { issued: 0, revoked: new Set(), isLoginDown: false, clock: new ManualClock() };
    const { origin, seen, table } = await serveApi(({ url, auth, body }) => {
      if (url !== "/token") return api.revoked.has(auth) ? [401, `no such token: ${auth}`] : [200, "{}"];
      if (api.isLoginDown) return [400, `invalid_client ${auth} ${body}`];
      return [200, JSON.stringify({ access_token: `token-number-${++api.issued}`, expires_in: 600 })];
    });
    const source = {
      url: `${origin}/{id}`,
      oauth: { tokenUrl: `${origin}/token`, clientId: "me", clientSecret: "s3cret+/", ...oauth },
    };
    const t = table(source, { cache: false, requests: { retries: 0 } });
    const { pipeline } = await start({ tables: { t }, steps: [{ lookup: "t", by: "k" }], clock: api.clock });
    const findToken = (k = 1) => pipeline.enrich({ k }).then(() => seen.at(-1).auth);
    return Object.assign(api, { seen, findToken });
  }

  test("one token serves all requests, and is renewed a minute before it expires", async () => {
    const api = await startApi({ scope: "read all", params: { audience: "shop" } });
    await Promise.all([1, 2, 3].map(api.findToken));
    expect(api.seen[0]).toEqual({
      url: "/token",
      auth: `Basic ${btoa("me:s3cret%2B%2F")}`,
      body: "grant_type=client_credentials&scope=read+all&audience=shop",
    });
    await api.clock.advance("539s");
    expect(await api.findToken()).toBe("Bearer token-number-1");
    await api.clock.advance("1s");
    expect(await api.findToken()).toBe("Bearer token-number-2");
  });

  test("a 401 renews the token once for all requests, and a second 401 shows no token", async () => {
    const api = await startApi();
    api.revoked.add("Bearer token-number-1");
    await Promise.all([1, 2, 3].map(api.findToken));
    expect(api.issued).toBe(2);
    for (const n of [2, 3]) api.revoked.add(`Bearer token-number-${n}`);
    await expect(api.findToken()).rejects.toThrow('HTTP 401 "no such token: Bearer ***"');
    expect(api.issued).toBe(3);
  });

  test("while the token endpoint fails, the old token serves until it expires, and no message shows the secret", async () => {
    const api = await startApi({ clientAuth: "post" });
    api.isLoginDown = true;
    await api.clock.advance("590s");
    expect(await api.findToken()).toBe("Bearer token-number-1");
    await api.clock.advance("10s");
    await expect(api.findToken()).rejects.toThrow(
      /it got no token from .*HTTP 400 .*client_id=me&client_secret=\*\*\*"$/,
    );
  });
});
