// The library uploads only as part of a commit. It hashes on the event loop, hashes again after any failure, never
// returns the hashes, and reports no progress within a file that goes through LFS. So we store large files ourselves.

import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import PQueue from 'p-queue';
import { z } from 'zod';
import { hashFile } from '../hash.js';
import type { HubClient } from '../http/client.js';
import { withWriteErrors } from '../http/errors.js';
import { mapParallel } from '../parallel.js';
import { type Transfer, trackBytes } from '../transfer.js';
import { uploadObject, withFreshLinks } from './lfs.js';

export interface StoredFile {
  path: string;
  localPath: string;
  sizeBytes: number;
  sha256: string;
  /** A file that is not in LFS is small, and its content travels inside the commit. */
  inLfs: boolean;
}

interface StoreOptions extends Transfer {
  repo: string;
  branch?: string;
  files: { path: string; localPath: string }[];
}

const SAMPLE_BYTES = 512;
const CONNECTIONS = 8;
/** This is enough for one file to be hashed while another is sent. */
const FILES_AT_ONCE = 3;
const FILES_PER_REQUEST = 100;

const modesSchema = z.object({
  files: z.array(z.object({ path: z.string(), uploadMode: z.enum(['lfs', 'regular']) })),
});

/** Sends the files' bytes without committing them. Each is hashed once, and skipped if the Hub has it. */
export function storeFiles(hub: HubClient, options: StoreOptions): Promise<StoredFile[]> {
  const { repo, branch = 'main' } = options;
  return withWriteErrors(repo, async () => {
    const files = await mapParallel(options.files, FILES_AT_ONCE, options.signal, async ({ path, localPath }) => {
      const sample = await buffer(createReadStream(localPath, { end: SAMPLE_BYTES - 1 }));
      return { path, localPath, sizeBytes: (await stat(localPath)).size, sample };
    });
    const lfsPaths = await findLfsPaths(hub, files, options);
    const report = trackBytes(files, options);
    const connections = new PQueue({ concurrency: CONNECTIONS });
    return mapParallel(files, FILES_AT_ONCE, options.signal, async (file, signal) => {
      const { path, localPath, sizeBytes } = file;
      const sha256 = await hashFile(localPath, 'sha256', signal);
      const stored = { path, localPath, sizeBytes, sha256, inLfs: lfsPaths.has(path) };
      const upload = { ...stored, repo, branch, connections, signal, onProgress: (done: number) => report(file, done) };
      if (stored.inLfs) await withFreshLinks(() => uploadObject(hub, upload));
      report(file, sizeBytes);
      return stored;
    });
  });
}

/** The Hub decides which files go through LFS, from their names, sizes and first bytes. */
async function findLfsPaths(
  hub: HubClient,
  files: { path: string; sizeBytes: number; sample: Buffer }[],
  { repo, branch = 'main', signal }: StoreOptions,
): Promise<Set<string>> {
  // The storage host refuses an empty file, so one never goes through LFS.
  const described = files
    .filter((file) => file.sizeBytes > 0)
    .map(({ path, sizeBytes, sample }) => ({ path, size: sizeBytes, sample: sample.toString('base64') }));
  const route = `/api/models/${repo}/preupload/${encodeURIComponent(branch)}`;
  const lfsPaths = new Set<string>();
  for (let at = 0; at < described.length; at += FILES_PER_REQUEST) {
    const json = { files: described.slice(at, at + FILES_PER_REQUEST) };
    const reply = await hub.json(route, modesSchema, { json, signal });
    for (const { path, uploadMode } of reply.files) if (uploadMode === 'lfs') lfsPaths.add(path);
  }
  return lfsPaths;
}
