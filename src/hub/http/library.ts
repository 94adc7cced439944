import { HubApiError, type RepoId } from '@huggingface/hub';
import type { z } from 'zod';
import { Problem } from '../../support/errors.js';
import type { HubClient } from './client.js';
import { explainRejection, unreadableReply } from './errors.js';

/**
 * Runs a call of `@huggingface/hub` through the client and parses its result. The library trusts every reply, so an
 * error of its own means that it could not read one.
 */
export async function callLibrary<T>(
  hub: HubClient,
  schema: z.ZodType<T>,
  call: (options: HubClient['library']) => Promise<unknown>,
  signal?: AbortSignal,
): Promise<T> {
  const options = hub.library;
  try {
    const fetch: typeof options.fetch = (url, init) => options.fetch(url, { ...init, signal: signal ?? init?.signal });
    return schema.parse(await call({ ...options, fetch }));
  } catch (error) {
    signal?.throwIfAborted();
    // The client throws for every error status, so this is one file's error inside a successful LFS batch.
    if (error instanceof HubApiError) throw explainRejection(error.statusCode, error.message);
    throw error instanceof Problem ? error : unreadableReply(error);
  }
}

/** Given a plain string, the library would take an owner named `datasets` or `spaces` for a type of repo. */
export function modelRepo(name: string): RepoId {
  return { type: 'model', name };
}

/** Reads a paged listing until it ends or has given `limit` items. */
export async function take<T>(listing: AsyncIterable<T>, limit = Infinity): Promise<T[]> {
  const items: T[] = [];
  for await (const item of listing) if (items.push(item) >= limit) break;
  return items;
}
