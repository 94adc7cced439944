import { createBranch } from '@huggingface/hub';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { isHubError } from '../http/errors.js';
import { asWriter } from '../http/write-errors.js';

/** Creates a branch that inherits no files, unless it exists. */
export function ensureBranch(hub: HubClient, id: string, branch: string): Promise<void> {
  return asWriter(id, async () => {
    try {
      await createBranch({ ...hub.library, repo: { type: 'model', name: id }, branch, empty: true });
    } catch (error) {
      if (!isHubError(error, 'hub_rejected') || error.status !== 409) throw error;
    }
  });
}

/** A repo that is gone has none. */
export async function listBranches(hub: HubClient, id: string): Promise<string[]> {
  try {
    const refs = await hub.json(
      `/api/models/${id}/refs`,
      z.object({ branches: z.array(z.object({ name: z.string() })) }),
    );
    return refs.branches.map((branch) => branch.name);
  } catch (error) {
    if (isHubError(error, 'model_not_found')) return [];
    throw error;
  }
}
