import { createRepo } from '@huggingface/hub';
import { z } from 'zod';
import { Failure } from '../../support/errors.js';
import type { HubClient } from '../http/client.js';
import { cardInvalid, isConflict, isHubError, withWriteErrors } from '../http/errors.js';
import { callLibrary, modelRepo } from '../http/library.js';
import { findRepo } from './inspect.js';

/** Creates the repo unless it exists. Fails if a private repo is wanted and the existing one is public. */
export function ensureRepo(hub: HubClient, wanted: { id: string; private: boolean }): Promise<void> {
  const { id } = wanted;
  return withWriteErrors(id, async () => {
    // Look first, because creating repos has a small quota that even a request for an existing repo counts against.
    const existing = (await findRepo(hub, { id })) ?? (await create(hub, wanted));
    if (wanted.private && existing?.private === false) {
      throw new Failure('repo_not_private', `${id} is public, and these files must stay private.`, {
        operatorAdvice: 'The operator needs to make it private or remove it.',
      });
    }
  });
}

/** Checks the card before the upload. The library has no call for this, and a commit would fail only after it. */
export async function validateCard(hub: HubClient, readme: string): Promise<void> {
  try {
    await hub.call('/api/validate-yaml', { json: { content: readme, repoType: 'model' } });
  } catch (error) {
    throw isHubError(error, 'hub_rejected') ? cardInvalid(error) : error;
  }
}

/** Returns the repo only if it already existed, made by someone else or by an attempt whose response was lost. */
async function create(hub: HubClient, wanted: { id: string; private: boolean }): ReturnType<typeof findRepo> {
  try {
    const visibility = wanted.private ? 'private' : 'public';
    await callLibrary(hub, z.unknown(), (options) =>
      createRepo({ ...options, repo: modelRepo(wanted.id), visibility }),
    );
    return undefined;
  } catch (error) {
    const existing = isConflict(error) && (await findRepo(hub, { id: wanted.id }));
    if (!existing) throw error;
    return existing;
  }
}
