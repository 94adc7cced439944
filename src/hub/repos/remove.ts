import { deleteBranch, deleteRepo } from '@huggingface/hub';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { withWriteErrors } from '../http/errors.js';
import { callLibrary, modelRepo } from '../http/library.js';

/** Makes one attempt, since what was empty a moment ago may hold files by the time of a second. */
export async function removeRepo(hub: HubClient, id: string, branch?: string): Promise<void> {
  const repo = modelRepo(id);
  await callLibrary(hub.withoutRetries(), z.unknown(), (options) =>
    branch === undefined ? deleteRepo({ ...options, repo }) : deleteBranch({ ...options, repo, branch }),
  );
}

/** The library has no call for a repo's settings. */
export function setPrivate(hub: HubClient, id: string, isPrivate: boolean): Promise<void> {
  const json = { visibility: isPrivate ? 'private' : 'public' };
  return withWriteErrors(id, () => hub.call(`/api/models/${id}/settings`, { method: 'PUT', json }));
}
