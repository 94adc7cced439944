import { listModels } from '@huggingface/hub';
import { z } from 'zod';
import { isRepoId } from '../../model/names.js';
import type { HubClient } from '../http/client.js';
import { callLibrary, take } from '../http/library.js';

type Query = Pick<NonNullable<Parameters<typeof listModels>[0]>, 'search' | 'limit' | 'sort'>;

const modelsSchema = z.array(z.object({ name: z.string(), private: z.boolean().catch(false) }));

/** Quants of a model in one format, most downloaded first. The Hub knows only those whose cards name their base. */
export function findQuants(hub: HubClient, sourceId: string, format: string): Promise<string[]> {
  return listPublic(hub, { search: { tags: [quantOf(sourceId)], query: format }, limit: 20 }, 5000);
}

export function searchModels(hub: HubClient, query: string, timeoutMs: number): Promise<string[]> {
  const task = query === '' ? 'text-generation' : undefined;
  return listPublic(hub, { search: { tags: ['safetensors'], query, task }, limit: 25 }, timeoutMs);
}

/** One owner's quants of a model, private ones included. A model that is not on the Hub is looked for by its name. */
export async function findOwnQuants(
  hub: HubClient,
  owner: string,
  source: { id: string } | { name: string },
): Promise<string[]> {
  // A repo's name may hold only the start of a long model name.
  const search = 'id' in source ? { tags: [quantOf(source.id)] } : { query: source.name.slice(0, 40) };
  return (await list(hub, { search: { owner, ...search }, limit: 200 })).map((model) => model.name);
}

/** Makes one short attempt, because these lists are extras that nobody should wait for. */
async function listPublic(hub: HubClient, query: Query, timeoutMs: number): Promise<string[]> {
  const models = await list(hub.withoutRetries(), { ...query, sort: 'downloads' }, AbortSignal.timeout(timeoutMs));
  return models.filter((model) => !model.private && isRepoId(model.name)).map((model) => model.name);
}

function list(hub: HubClient, query: Query, signal?: AbortSignal): Promise<z.infer<typeof modelsSchema>> {
  return callLibrary(hub, modelsSchema, (options) => take(listModels({ ...options, ...query })), signal);
}

function quantOf(sourceId: string): string {
  return `base_model:quantized:${sourceId}`;
}
