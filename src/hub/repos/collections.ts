import { z } from 'zod';
import type { HubClient } from '../http/client.js';
import { isHubError } from '../http/errors.js';

export interface Collection {
  namespace: string;
  /** At most 60 characters, and unique in the namespace. */
  title: string;
  description: string;
  private: boolean;
}

/** Long enough for the rounds of one update. */
const SLUG_TTL_MS = 10_000;

const headSchema = z.object({ slug: z.string().regex(/^[\w.-]+\/[^/?#]+$/), title: z.string(), private: z.boolean() });
const itemsSchema = z.object({ items: z.array(z.object({ type: z.string(), id: z.string() })) });

/** Puts the models in the collection, which is made if need be, and gives all the models that it then holds. */
export async function collect(hub: HubClient, collection: Collection, ids: readonly string[]): Promise<string[]> {
  const open = async (): Promise<string> => (await find(hub, collection)) ?? create(hub, collection);
  const path = `/api/collections/${await hub.remember(JSON.stringify(collection), SLUG_TTL_MS, open)}`;
  const read = async (): Promise<string[]> =>
    (await hub.json(path, itemsSchema)).items.filter((it) => it.type === 'model').map((it) => it.id);
  const before = await read();
  const missing = ids.filter((id) => !before.includes(id));
  for (const id of missing) {
    await hub.call(`${path}/items`, { json: { item: { type: 'model', id } } }).catch((error: unknown) => {
      if (!isTaken(error)) throw error;
    });
  }
  // Of two machines that join at once, at least one sees the other, because each reads after it has written.
  return missing.length === 0 ? before : read();
}

async function find(hub: HubClient, wanted: Collection): Promise<string | undefined> {
  const query = new URLSearchParams({ owner: wanted.namespace, q: wanted.title, limit: '100' });
  const found = await hub.json(`/api/collections?${query.toString()}`, z.array(headSchema));
  // One that was made public by hand must not list what is private.
  return found.find((it) => it.title === wanted.title && (it.private || !wanted.private))?.slug;
}

async function create(hub: HubClient, collection: Collection): Promise<string> {
  try {
    return (await hub.json('/api/collections', headSchema.pick({ slug: true }), { json: collection })).slug;
  } catch (error) {
    const slug = isTaken(error) && (await find(hub, collection));
    if (!slug) throw error;
    return slug;
  }
}

function isTaken(error: unknown): boolean {
  return isHubError(error, 'hub_rejected') && error.status === 409;
}
