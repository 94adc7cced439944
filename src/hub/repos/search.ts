import { listModels, modelInfo } from '@huggingface/hub';
import { z } from 'zod';
import { isRepoId } from '../../model/names.js';
import { nearestTo } from '../../support/spelling.js';
import type { HubClient } from '../http/client.js';
import { isHubError } from '../http/errors.js';
import { callLibrary, take } from '../http/library.js';

type Query = Pick<NonNullable<Parameters<typeof listModels>[0]>, 'search' | 'limit' | 'sort'> & {
  additionalFields?: 'createdAt'[];
};

const modelsSchema = z.array(
  z.object({
    name: z.string(),
    private: z.boolean().catch(false),
    downloads: z.number().catch(0),
    likes: z.number().catch(0),
    createdAt: z.string().catch(''),
  }),
);
const SUGGESTION_TIMEOUT_MS = 3000;

/** Quants of a model in one format, most downloaded first. The Hub knows only those whose cards name their base. */
export function findQuants(hub: HubClient, sourceId: string, format: string): Promise<string[]> {
  return listPublic(hub, { search: { tags: [quantOf(sourceId)], query: format }, limit: 20 }, 5000);
}

export function searchModels(hub: HubClient, query: string, timeoutMs: number): Promise<string[]> {
  const task = query === '' ? 'text-generation' : undefined;
  return listPublic(hub, { search: { tags: ['safetensors'], query, task }, limit: 25 }, timeoutMs);
}

/** The models that someone who typed this id may have meant, best first. The Hub's search forgives no typo. */
export async function findSimilar(hub: HubClient, id: string): Promise<string[]> {
  const [owner = '', name = ''] = id.split('/');
  const half = Math.ceil(name.length / 2);
  const searches = [{ query: name }, { owner }, { query: name.slice(0, half) }, { query: name.slice(-half) }];
  const lists = searches.map((search) =>
    listPublic(hub, { search, limit: 200 }, SUGGESTION_TIMEOUT_MS).catch(() => []),
  );
  const found = (await Promise.all(lists)).flat();
  return [...new Set([...nearestTo(id, found), ...found.filter((it) => isNamed(it, name))])];
}

/** Whether another owner has a better-known model of the same name: more downloaded, more liked, or else older. */
export async function hasBetterKnownNamesake(hub: HubClient, id: string): Promise<boolean> {
  const name = id.split('/').at(-1) ?? '';
  const query: Query = { search: { query: name }, sort: 'downloads', limit: 100, additionalFields: ['createdAt'] };
  const [first] = (await list(hub, query))
    .filter((model) => !model.private && isNamed(model.name, name))
    .sort((a, b) => b.downloads - a.downloads || b.likes - a.likes || a.createdAt.localeCompare(b.createdAt));
  return first !== undefined && first.name !== id;
}

function isNamed(id: string, name: string): boolean {
  return id.toLowerCase().endsWith(`/${name.toLowerCase()}`);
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

const listedSchema = z.object({
  name: z.string(),
  sha: z.string().catch(''),
  private: z.boolean().catch(false),
  tags: z.array(z.string()).catch([]),
});
export type Listed = z.infer<typeof listedSchema>;

/** The library asks for this many models in a request. */
export const MODELS_PER_PAGE = 500;

/** An owner's models with their latest commits, the most recently changed first. */
export function listModelsOf(hub: HubClient, owner: string, limit: number, signal?: AbortSignal): Promise<Listed[]> {
  const query = { search: { owner }, sort: 'lastModified' as const, limit };
  const read = (options: HubClient['library']): Promise<unknown> =>
    take(listModels({ ...options, ...query, additionalFields: ['sha', 'tags'] }));
  return callLibrary(hub, z.array(listedSchema), read, signal);
}

/** The same for one model, in one request. The list is empty if there is no such model. */
export async function listModel(hub: HubClient, name: string, signal?: AbortSignal): Promise<Listed[]> {
  const read = (options: HubClient['library']): Promise<unknown> =>
    modelInfo({ ...options, name, additionalFields: ['sha', 'tags'] });
  try {
    return [await callLibrary(hub, listedSchema, read, signal)];
  } catch (error) {
    if (isHubError(error, 'model_not_found')) return [];
    throw error;
  }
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
