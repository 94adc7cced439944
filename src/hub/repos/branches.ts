import { createBranch } from '@huggingface/hub';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { isConflict, isHubError, withWriteErrors } from '../http/errors.js';
import { callLibrary, modelRepo } from '../http/library.js';

const refsSchema = z.object({ branches: z.array(z.object({ name: z.string() })) });

/** Creates a branch that inherits no files, unless it exists. */
export async function ensureBranch(hub: HubClient, id: string, branch: string): Promise<void> {
  const query = { repo: modelRepo(id), branch, empty: true };
  try {
    await withWriteErrors(id, () => callLibrary(hub, z.unknown(), (options) => createBranch({ ...options, ...query })));
  } catch (error) {
    if (!isConflict(error)) throw error;
  }
}

/** A missing repo has no branches. The library has no call that lists them. */
export async function listBranches(hub: HubClient, id: string): Promise<string[]> {
  try {
    return (await hub.json(`/api/models/${id}/refs`, refsSchema)).branches.map((branch) => branch.name);
  } catch (error) {
    if (isHubError(error, 'model_not_found')) return [];
    throw error;
  }
}
