import { createCollection, listCollections } from '@huggingface/hub';
import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { isConflict } from '../http/errors.js';
import { callLibrary, take } from '../http/library.js';

export interface Collection {
  namespace: string;
  /** At most 60 characters, and unique in the namespace. */
  title: string;
  description: string;
  private: boolean;
}

/** This is long enough for one publication, which may call `collect` several times. */
const SLUG_TTL_MS = 10_000;

const slugSchema = z.object({ slug: z.string().regex(/^[\w.-]+\/[^/?#]+$/) });
const summarySchema = slugSchema.extend({ title: z.string(), private: z.boolean() });
const itemsSchema = z.object({ items: z.array(z.object({ type: z.string(), id: z.string() })) });

/** Adds the models to the collection, creating it if need be, and returns all the models that it then holds. */
export async function collect(hub: HubClient, collection: Collection, ids: readonly string[]): Promise<string[]> {
  // With nothing to add, it only looks.
  if (ids.length === 0 && (await find(hub, collection)) === undefined) return [];
  const open = async (): Promise<string> => (await find(hub, collection)) ?? create(hub, collection);
  const path = `/api/collections/${await hub.cached(JSON.stringify(collection), SLUG_TTL_MS, open)}`;
  // The library does not export its `collectionInfo` and `addCollectionItem`.
  const read = async (): Promise<string[]> =>
    (await hub.json(path, itemsSchema)).items.filter((it) => it.type === 'model').map((it) => it.id);
  const before = await read();
  const missing = ids.filter((id) => !before.includes(id));
  for (const id of missing) {
    await hub.call(`${path}/items`, { json: { item: { type: 'model', id } } }).catch((error: unknown) => {
      if (!isConflict(error)) throw error;
    });
  }
  // When two machines add models at once, at least one sees the other's, because each reads after it has written.
  return missing.length === 0 ? before : read();
}

async function find(hub: HubClient, wanted: Collection): Promise<string | undefined> {
  const query = { search: { owner: [wanted.namespace], q: wanted.title }, limit: 100 };
  const found = await callLibrary(hub, z.array(summarySchema), (it) => take(listCollections({ ...it, ...query })));
  // A collection that someone made public must not list private repos.
  return found.find((it) => it.title === wanted.title && (it.private || !wanted.private))?.slug;
}

async function create(hub: HubClient, collection: Collection): Promise<string> {
  try {
    return (await callLibrary(hub, slugSchema, (options) => createCollection({ ...options, collection }))).slug;
  } catch (error) {
    const slug = isConflict(error) && (await find(hub, collection));
    if (!slug) throw error;
    return slug;
  }
}
