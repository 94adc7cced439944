import type PQueue from 'p-queue';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { badReply, explainRejection, isHubError } from '../http/errors.js';
import { mapParallel } from '../parallel.js';
import type { ByteRange } from '../download/ranges.js';
import { trackBytes, type Transfer } from '../transfer.js';

export interface Target {
  repo: string;
  branch: string;
}

export interface LfsObject {
  sha256: string;
  sizeBytes: number;
  /** Called anew for every attempt, so that nothing is held in memory for a retry. It may reuse a chunk's memory. */
  read: (range: ByteRange) => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

interface Upload extends Transfer {
  hub: HubClient;
  object: LfsObject;
  connections: number | PQueue;
}

const LFS_HEADERS = { accept: 'application/vnd.git-lfs+json', 'content-type': 'application/vnd.git-lfs+json' };
const TRIES_FOR_LIVE_LINKS = 3;

const actionSchema = z.object({ href: z.url(), header: z.record(z.string(), z.coerce.string()).nullish() });
const batchSchema = z.object({
  objects: z.tuple([
    z.object({
      actions: z.object({ upload: actionSchema.optional(), verify: actionSchema.optional() }).nullish(),
      error: z.object({ code: z.number(), message: z.string() }).optional(),
    }),
  ]),
});

/** Puts one object in a repo's large-file storage, unless it is there. A failed part alone is sent again. */
export async function uploadObject(target: Target, upload: Upload): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await askAndSend(target, upload);
      return;
    } catch (error) {
      if (!isHubError(error, 'link_refused') || tries === TRIES_FOR_LIVE_LINKS) throw error;
    }
  }
}

async function askAndSend({ repo, branch }: Target, upload: Upload): Promise<void> {
  const { hub, object, signal } = upload;
  const pointer = { oid: object.sha256, size: object.sizeBytes };
  const { objects } = await hub.json(`/${repo}.git/info/lfs/objects/batch`, batchSchema, {
    json: {
      operation: 'upload',
      transfers: ['basic', 'multipart'],
      hash_algo: 'sha256',
      ref: { name: branch },
      objects: [pointer],
    },
    headers: LFS_HEADERS,
    signal,
  });
  const [{ actions, error }] = objects;
  if (error) {
    const body = JSON.stringify({ error: error.message });
    throw explainRejection({ status: error.code, header: () => undefined, body, fromHub: true, hadToken: true });
  }
  if (!actions?.upload) return;
  const { href, header } = actions.upload;
  if (header?.chunk_size === undefined) await putParts(upload, [href], object.sizeBytes);
  else {
    const numbers = Object.keys(header).filter((key) => /^\d+$/.test(key));
    const links = numbers.sort((a, b) => Number(a) - Number(b)).map((key) => header[key] ?? '');
    const partBytes = Number(header.chunk_size);
    if (links.length !== Math.ceil(object.sizeBytes / partBytes)) throw badReply('the wrong number of upload links');
    const etags = await putParts(upload, links, partBytes);
    if (etags.includes(undefined)) throw badReply('no receipt for a part of an upload');
    const json = { oid: object.sha256, parts: etags.map((etag, index) => ({ partNumber: index + 1, etag })) };
    const complete = (): Promise<unknown> =>
      hub.fetchOnce(href, { json, headers: LFS_HEADERS, signal, signed: true, slow: true });
    await hub.retrying(complete, { signal, except: ['link_refused'] });
  }
  if (actions.verify) await hub.call(actions.verify.href, { json: pointer, headers: LFS_HEADERS, signal });
}

/** Gives each part's ETag. */
function putParts(upload: Upload, links: string[], partBytes: number): Promise<(string | undefined)[]> {
  const { hub, object, connections } = upload;
  const parts = links.map((link, index) => {
    const start = index * partBytes;
    return { link, start, sizeBytes: Math.min(partBytes, object.sizeBytes - start) };
  });
  const report = trackBytes(parts, upload);
  return mapParallel(parts, connections, upload.signal, (part, signal) => {
    async function* counted(): AsyncGenerator<Uint8Array> {
      let sentBytes = 0;
      for await (const chunk of object.read({ start: part.start, end: part.start + part.sizeBytes })) {
        report(part, (sentBytes += chunk.length));
        yield chunk;
      }
    }
    const put = async (): Promise<string | undefined> => {
      const body = counted();
      const headers = { 'content-length': String(part.sizeBytes) };
      return (await hub.fetchOnce(part.link, { method: 'PUT', headers, body, signal, signed: true })).header('etag');
    };
    return hub.retrying(put, { signal, except: ['link_refused'] });
  });
}
