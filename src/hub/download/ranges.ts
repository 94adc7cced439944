import type { HubClient } from '../http/client.js';
import { badReply } from '../http/errors.js';
import type { Answer } from '../http/send.js';

/** A repo at one commit. */
export interface Pinned {
  id: string;
  revision: string;
}

/** From `start` up to, but without, `end`. */
export interface ByteRange {
  start: number;
  end: number;
}

/**
 * One attempt at a range of a file. It always begins at the Hub, because storage links expire.
 * A server may ignore the range and send the file from its first byte: then `isWhole` is set.
 */
export async function requestRange(
  hub: HubClient,
  { id, revision, path }: Pinned & { path: string },
  { start, end }: ByteRange,
  signal?: AbortSignal,
): Promise<Answer & { isWhole: boolean }> {
  const headers = { range: `bytes=${start}-${end - 1}` };
  const answer = await hub.send(`/${id}/resolve/${revision}/${encodeURIComponent(path)}`, { headers, signal });
  const isWhole = answer.status !== 206;
  if (!isWhole && !answer.header('content-range')?.startsWith(`bytes ${start}-`)) {
    answer.discard();
    throw badReply(`the wrong part of ${path}`);
  }
  return { ...answer, isWhole };
}
