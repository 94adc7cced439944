import { createRepo } from '@huggingface/hub';
import { Failure } from '../../support/errors.js';
import type { HubClient } from '../http/client.js';
import { isHubError } from '../http/errors.js';
import { findRepo } from './inspect.js';
import { asWriter, cardInvalid } from '../http/write-errors.js';

/** Creates the repo unless it exists. What must be private is never let into a public one. */
export function ensureRepo(hub: HubClient, wanted: { id: string; private: boolean }): Promise<void> {
  const { id } = wanted;
  return asWriter(id, async () => {
    // Look first: creations have a small quota of their own, and one that finds the repo there counts too.
    const existing = (await findRepo(hub, { id })) ?? (await create(hub, wanted));
    if (wanted.private && existing?.private === false) {
      const message = `${id} is public, and these files must stay private. The operator needs to make it private or remove it.`;
      throw new Failure('repo_not_private', message);
    }
  });
}

/** Asks now what the Hub would otherwise say only at the commit, after all the bytes were sent. */
export async function validateCard(hub: HubClient, readme: string): Promise<void> {
  try {
    await hub.call('/api/validate-yaml', { json: { content: readme, repoType: 'model' } });
  } catch (error) {
    throw isHubError(error, 'hub_rejected') ? cardInvalid(error) : error;
  }
}

/** Gives the repo only if someone else, or an attempt whose answer was lost, made it first. */
async function create(hub: HubClient, wanted: { id: string; private: boolean }): ReturnType<typeof findRepo> {
  try {
    const visibility = wanted.private ? 'private' : 'public';
    await createRepo({ ...hub.library, repo: { type: 'model', name: wanted.id }, visibility });
    return undefined;
  } catch (error) {
    const existing =
      isHubError(error, 'hub_rejected') && error.status === 409 && (await findRepo(hub, { id: wanted.id }));
    if (!existing) throw error;
    return existing;
  }
}
