import type { HubClient } from '../http/client.js';
import { badReply } from '../http/errors.js';
import type { HubResponse } from '../http/send.js';

/** A repo at one commit. */
export interface Pinned {
  id: string;
  revision: string;
  /** The folder that paths start from, if that is not its top level. */
  dir?: string;
}

export type PinnedFile = Pinned & { path: string };

/** `start` is inclusive and `end` is exclusive. */
export interface ByteRange {
  start: number;
  end: number;
}

/**
 * Makes one attempt at a range of a file. It always begins at the Hub, because storage links expire.
 * A server may ignore the range and send the file from its first byte: then `isWhole` is set.
 */
export async function requestRange(
  hub: HubClient,
  { id, revision, dir, path }: PinnedFile,
  { start, end }: ByteRange,
  signal?: AbortSignal,
): Promise<HubResponse & { isWhole: boolean }> {
  const headers = { range: `bytes=${start}-${end - 1}` };
  const route = (dir ? `${dir}/${path}` : path).split('/').map(encodeURIComponent).join('/');
  const response = await hub.send(`/${id}/resolve/${revision}/${route}`, { headers, signal });
  const isWhole = response.status !== 206;
  if (!isWhole && !response.header('content-range')?.startsWith(`bytes ${start}-`)) {
    response.discard();
    throw badReply(`the wrong part of ${path}`);
  }
  return { ...response, isWhole };
}
