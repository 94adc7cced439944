import { open } from 'node:fs/promises';
import type PQueue from 'p-queue';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { badReply, explainRejection, isHubError } from '../http/errors.js';
import { mapParallel } from '../parallel.js';
import { trackBytes, type Transfer } from '../transfer.js';

interface Upload extends Transfer {
  repo: string;
  branch: string;
  localPath: string;
  sha256: string;
  sizeBytes: number;
  connections: PQueue;
}

const LFS_HEADERS = { accept: 'application/vnd.git-lfs+json', 'content-type': 'application/vnd.git-lfs+json' };
const MAX_LINK_ATTEMPTS = 3;
const CHUNK_BYTES = 2 ** 19;

const actionSchema = z.object({ href: z.url(), header: z.record(z.string(), z.coerce.string()).nullish() });
const batchSchema = z.object({
  objects: z.tuple([
    z.object({
      actions: z.object({ upload: actionSchema.optional(), verify: actionSchema.optional() }).nullish(),
      error: z.object({ code: z.number(), message: z.string() }).optional(),
    }),
  ]),
});

/** Starts an upload over when its links have expired, so that it asks the Hub for new ones. */
export async function withFreshLinks<T>(upload: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await upload();
    } catch (error) {
      if (!isHubError(error, 'link_refused') || attempt === MAX_LINK_ATTEMPTS) throw error;
    }
  }
}

/** Puts one file in a repo's LFS storage, unless it is there. When a part fails, only that part is sent again. */
export async function uploadObject(hub: HubClient, upload: Upload): Promise<void> {
  const { repo, branch, sha256, sizeBytes, signal } = upload;
  const pointer = { oid: sha256, size: sizeBytes };
  const batch = { operation: 'upload', transfers: ['basic', 'multipart'], hash_algo: 'sha256', ref: { name: branch } };
  const request = { json: { ...batch, objects: [pointer] }, headers: LFS_HEADERS, signal };
  const { objects } = await hub.json(`/${repo}.git/info/lfs/objects/batch`, batchSchema, request);
  const [{ actions, error }] = objects;
  if (error) throw explainRejection(error.code, error.message);
  if (!actions?.upload) return;
  const { href, header } = actions.upload;
  if (header?.chunk_size === undefined) await putParts(hub, upload, [href], sizeBytes);
  else {
    const numbers = Object.keys(header).filter((key) => /^\d+$/.test(key));
    const links = numbers.sort((a, b) => Number(a) - Number(b)).map((key) => header[key] ?? '');
    const partBytes = Number(header.chunk_size);
    if (links.length !== Math.ceil(sizeBytes / partBytes)) throw badReply('the wrong number of upload links');
    const etags = await putParts(hub, upload, links, partBytes);
    if (etags.includes(undefined)) throw badReply('no receipt for a part of an upload');
    const json = { oid: sha256, parts: etags.map((etag, index) => ({ partNumber: index + 1, etag })) };
    await hub.call(href, { json, headers: LFS_HEADERS, signal, presigned: true, slow: true });
  }
  if (actions.verify) await hub.call(actions.verify.href, { json: pointer, headers: LFS_HEADERS, signal });
}

/** Sends the parts and returns their ETags. */
function putParts(hub: HubClient, upload: Upload, links: string[], partBytes: number): Promise<(string | undefined)[]> {
  const parts = links.map((link, index) => {
    const start = index * partBytes;
    return { link, start, sizeBytes: Math.min(partBytes, upload.sizeBytes - start) };
  });
  const report = trackBytes(parts, upload);
  return mapParallel(parts, upload.connections, upload.signal, (part, signal) => {
    const put = async (): Promise<string | undefined> => {
      const body = readPart(upload.localPath, part, (bytes) => report(part, bytes));
      const headers = { 'content-length': String(part.sizeBytes) };
      return (await hub.fetchOnce(part.link, { method: 'PUT', headers, body, signal, presigned: true })).header('etag');
    };
    return hub.retrying(put, { signal, presigned: true });
  });
}

/** Reuses one buffer, because a fresh one for each chunk costs a third of an upload's CPU time. */
async function* readPart(
  path: string,
  { start, sizeBytes }: { start: number; sizeBytes: number },
  onProgress: (doneBytes: number) => void,
): AsyncGenerator<Uint8Array> {
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  const file = await open(path);
  try {
    for (let done = 0; done < sizeBytes; done += CHUNK_BYTES) {
      const length = Math.min(CHUNK_BYTES, sizeBytes - done);
      const { bytesRead } = await file.read(chunk, 0, length, start + done);
      if (bytesRead < length) throw new Error(`${path} has become shorter`);
      onProgress(done + length);
      yield chunk.subarray(0, length);
    }
  } finally {
    await file.close();
  }
}
