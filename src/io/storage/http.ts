// The storage for a single file on a web server.

import { RequestError } from "../../base/errors.js";
import type { Endpoint, HttpHeaders } from "../net/endpoint.js";
import { createHttpError, discardBody, HttpClient, readWhole, type StreamedResponse } from "../net/http-client.js";
import { listHeaderSecrets, listQuerySecrets } from "../net/secrets.js";
import { createChangedError, formatRangeHeader, type RemoteStorage, type StorageEntry } from "./storage.js";

export function createHttpStorage(endpoint: Endpoint, headers?: HttpHeaders): RemoteStorage {
  const { url } = endpoint;
  const client = new HttpClient(endpoint, headers, "downloads");
  return {
    secrets: [...endpoint.secrets, ...listHeaderSecrets(headers), ...listQuerySecrets(url)],
    describe: (path) => url.origin + path,
    async stat(path, signal) {
      const download = { path: path + url.search };
      let response = await client.stream({ ...download, method: "HEAD" }, signal);
      if (response.statusCode >= 300) {
        // A signed URL is valid only for GET, and some servers support no other method.
        discardBody(response);
        response = await client.stream({ ...download, headers: { range: "bytes=0-0" } }, signal);
      }
      const { statusCode } = response;
      if (statusCode >= 300 && statusCode !== 404 && statusCode !== 416)
        throw createHttpError(await readWhole(response));
      discardBody(response);
      if (statusCode === 404) return undefined;
      return statusCode === 416 ? { path, isFolder: false } : createEntry(path, response);
    },
    async *read(file, signal, range) {
      const headers = range && { range: formatRangeHeader(range) };
      const response = await client.stream({ path: file.path + url.search, headers }, signal);
      try {
        if (response.statusCode >= 300) throw createHttpError(await readWhole(response));
        if (response.statusCode === 202 || (response.statusCode === 206 && range === undefined))
          throw new RequestError(`it answered HTTP ${response.statusCode}, which is not the whole file`);
        // A range is combined with other bytes of the file, so its response must prove that the version is the same.
        const version = versionOf(response) ?? (range ? undefined : file.version);
        if (file.version !== undefined && version !== file.version) throw createChangedError();
        // A server may ignore the range and send the whole file.
        let at = Number(/^bytes (\d+)-/.exec(String(response.headers["content-range"]))?.[1] ?? 0);
        const { start = 0, end = Infinity } = range ?? {};
        for await (const chunk of response.body as AsyncIterable<Buffer>) {
          if (at + chunk.length > start) yield chunk.subarray(Math.max(0, start - at), end - at);
          at += chunk.length;
          if (at > end) break;
        }
        const { "content-length": length, "transfer-encoding": chunks } = response.headers;
        if ((length ?? chunks) === undefined && at < Math.min(end, file.sizeBytes ?? 0))
          throw new Error("the response has no length, and is shorter than the file's reported size");
      } finally {
        discardBody(response);
      }
    },
    close: () => client.close(),
  };
}

function createEntry(path: string, response: StreamedResponse): StorageEntry {
  const { statusCode, headers } = response;
  const length = statusCode === 206 ? String(headers["content-range"]).split("/")[1] : headers["content-length"];
  // A server that generates the file as it sends it may answer HEAD with a length of 0.
  const sizeBytes = Number(length) || undefined;
  const isSeekable = sizeBytes !== undefined && (statusCode === 206 || headers["accept-ranges"] === "bytes");
  // Last-Modified has whole seconds, so a file that was modified in this very second may change again unnoticed.
  const version = versionOf(response) === headers.date ? undefined : versionOf(response);
  return { path, isFolder: false, sizeBytes, version, isSeekable };
}

function versionOf({ headers }: StreamedResponse): string | undefined {
  return (headers.etag ?? headers["last-modified"])?.toString().replace(/^W\//, "");
}
