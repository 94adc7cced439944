import { createReadStream } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import PQueue from 'p-queue';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { hashFile } from '../hash.js';
import { uploadObject, type Target } from './lfs.js';
import { mapParallel } from '../parallel.js';
import type { ByteRange } from '../download/ranges.js';
import { trackBytes, type Transfer } from '../transfer.js';
import { asWriter } from '../http/write-errors.js';

export interface StoredFile {
  path: string;
  localPath: string;
  sizeBytes: number;
  sha256: string;
  /** If not, it is small, and the Hub wants it inside the commit. */
  inLfs: boolean;
}

interface StoreOptions extends Transfer {
  repo: string;
  branch?: string;
  files: { path: string; localPath: string }[];
}

export const SAMPLE_BYTES = 512;
const CONNECTIONS = 8;
/** Enough for one file to be hashed while another is sent. */
const FILES_AT_ONCE = 3;
const FILES_A_REQUEST = 100;
const CHUNK_BYTES = 2 ** 19;

const modesSchema = z.object({
  files: z.array(z.object({ path: z.string(), uploadMode: z.enum(['lfs', 'regular']) })),
});

/** Sends the files' bytes without committing them. Each is hashed once, and skipped if the Hub has it. */
export function storeFiles(hub: HubClient, options: StoreOptions): Promise<StoredFile[]> {
  const target = { repo: options.repo, branch: options.branch ?? 'main' };
  return asWriter(target.repo, async () => {
    const files = await mapParallel(options.files, FILES_AT_ONCE, options.signal, async ({ path, localPath }) => {
      const sample = await buffer(createReadStream(localPath, { end: SAMPLE_BYTES - 1 }));
      return { path, localPath, sizeBytes: (await stat(localPath)).size, sample };
    });
    const lfsPaths = await askWhichAreLarge(hub, target, files, options.signal);
    const report = trackBytes(files, options);
    const connections = new PQueue({ concurrency: CONNECTIONS });
    return mapParallel(files, FILES_AT_ONCE, options.signal, async (file, signal) => {
      const { path, localPath, sizeBytes } = file;
      const sha256 = await hashFile(localPath, 'sha256', signal);
      const inLfs = lfsPaths.has(path);
      if (inLfs) {
        await uploadObject(target, {
          hub,
          object: {
            sha256,
            sizeBytes,
            read: (range) => readRange(localPath, range),
          },
          connections,
          signal,
          onProgress: (bytes) => report(file, bytes),
        });
      }
      report(file, sizeBytes);
      return { path, localPath, sizeBytes, sha256, inLfs };
    });
  });
}

/** The Hub decides which files go through LFS, from their names, sizes and first bytes. */
export async function askWhichAreLarge(
  hub: HubClient,
  { repo, branch }: Target,
  files: { path: string; sizeBytes: number; sample: Buffer }[],
  signal: AbortSignal,
): Promise<Set<string>> {
  // Storage takes no empty object, whatever its name.
  const described = files
    .filter((file) => file.sizeBytes > 0)
    .map(({ path, sizeBytes, sample }) => ({ path, size: sizeBytes, sample: sample.toString('base64') }));
  const large = new Set<string>();
  for (let at = 0; at < described.length; at += FILES_A_REQUEST) {
    const json = { files: described.slice(at, at + FILES_A_REQUEST) };
    const reply = await hub.json(`/api/models/${repo}/preupload/${encodeURIComponent(branch)}`, modesSchema, {
      json,
      signal,
    });
    for (const { path, uploadMode } of reply.files) if (uploadMode === 'lfs') large.add(path);
  }
  return large;
}

/** Through one buffer, since a fresh one for each chunk costs a third of an upload's CPU time. */
async function* readRange(path: string, { start, end }: ByteRange): AsyncGenerator<Uint8Array> {
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  const file = await open(path);
  try {
    for (let at = start; at < end; at += CHUNK_BYTES) {
      const length = Math.min(CHUNK_BYTES, end - at);
      if ((await file.read(chunk, 0, length, at)).bytesRead < length) throw new Error(`${path} has become shorter`);
      yield chunk.subarray(0, length);
    }
  } finally {
    await file.close();
  }
}
