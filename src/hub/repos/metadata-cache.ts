// Publishing reads the same listings, cards and manifests many times. A commit or a hash always names the same
// content, so what was read or written a moment ago need not be requested again.

import type { RepoFile } from '../../model/source.js';
import { hashBytes } from '../hash.js';
import type { HubClient } from '../http/client.js';
import type { Pinned } from '../download/ranges.js';

const TTL_MS = 60_000;
const MAX_BYTES = 100_000;

export function cachedListing<Listing>(
  hub: HubClient,
  { id, revision, recursive }: Pinned & { recursive: boolean },
  list: () => Promise<Listing>,
): Promise<Listing> {
  return hub.cached(`${id}@${revision}${recursive ? '/**' : ''}`, TTL_MS, list);
}

/** `read` must return the whole file. */
export function cachedContent(hub: HubClient, file: RepoFile, read: () => Promise<Buffer>): Promise<Buffer> {
  const { hash, sizeBytes } = file;
  return hash?.algorithm === 'git-sha1' && sizeBytes <= MAX_BYTES ? hub.cached(hash.hex, TTL_MS, read) : read();
}

export function cacheContent(hub: HubClient, bytes: Buffer): void {
  if (bytes.length <= MAX_BYTES) void hub.cached(hashBytes(bytes, 'git-sha1'), TTL_MS, () => Promise.resolve(bytes));
}
