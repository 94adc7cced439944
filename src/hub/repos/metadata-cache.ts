// Publishing reads the same listings, cards and manifests round after round. A hash always names the same content,
// so what was read or written a moment ago need not be asked for again.

import type { RepoFile } from '../../model/source.js';
import type { HubClient } from '../http/client.js';
import type { Pinned } from '../download/ranges.js';

const KEEP_MS = 60_000;
const MAX_BYTES = 100_000;

export function cachedListing(hub: HubClient, at: Pinned, list: () => Promise<RepoFile[]>): Promise<RepoFile[]> {
  return hub.remember(`${at.id}@${at.revision}`, KEEP_MS, list);
}

/** `read` gives the whole file. */
export function cachedContent(hub: HubClient, file: RepoFile, read: () => Promise<Buffer>): Promise<Buffer> {
  const { hash, sizeBytes } = file;
  return hash?.algorithm === 'git-sha1' && sizeBytes <= MAX_BYTES ? hub.remember(hash.hex, KEEP_MS, read) : read();
}

export function cacheContent(hub: HubClient, gitHash: string, bytes: Buffer): void {
  if (bytes.length <= MAX_BYTES) void hub.remember(gitHash, KEEP_MS, () => Promise.resolve(bytes));
}
