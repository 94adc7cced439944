import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { requireWrite, roleIn } from '../accounts.js';
import { page, readJson, type Call, type Collection, type Reply, type Route } from '../call.js';
import { Rejection } from '../rejection.js';

export const collectionRoutes: Route[] = [
  ['GET', '/api/collections', list],
  ['POST', '/api/collections', create],
  ['GET', '/api/collections/(?<slug>[^/]+/[^/]+)', (call) => ({ json: describe(named(call)) })],
  ['POST', '/api/collections/(?<slug>[^/]+/[^/]+)/items', addItem],
];

const collectionSchema = z.object({
  title: z.string().min(1).max(60),
  namespace: z.string(),
  description: z.string().max(150).optional(),
  private: z.boolean().default(false),
});
const itemSchema = z.object({
  item: z.object({ type: z.literal('model'), id: z.string() }),
  note: z.string().max(500).optional(),
});

function list(call: Call): Reply {
  const query = call.url.searchParams;
  const found = visible(call)
    .filter(({ owner }) => !query.has('owner') || query.getAll('owner').includes(owner.name))
    .filter(({ title }) => title.toLowerCase().includes(query.get('q')?.toLowerCase() ?? ''))
    .filter(({ items }) => query.getAll('item').every((item) => items.some(({ id }) => item === `models/${id}`)));
  return page(call, found.map(describe));
}

async function create(call: Call): Promise<Reply> {
  const { title, namespace, description, private: isPrivate } = await readJson(call, collectionSchema);
  requireWrite(call.token, namespace);
  const twin = call.world.collections.find((it) => it.owner.name === namespace && it.title === title);
  if (twin) return { status: 409, json: { error: 'A collection with this title already exists', slug: twin.slug } };
  const slug = `${namespace}/${title.toLowerCase().replace(/[^a-z0-9]+/g, '-')}-${randomBytes(12).toString('hex')}`;
  const collection = { slug, title, description, owner: { name: namespace }, private: isPrivate, items: [] };
  call.world.collections.push(collection);
  return { json: describe(collection) };
}

async function addItem(call: Call): Promise<Reply> {
  const collection = named(call);
  requireWrite(call.token, collection.owner.name);
  const { item, note } = await readJson(call, itemSchema);
  if (!call.world.repos.find(item.id)) throw new Rejection(404, 'Repository not found', 'RepoNotFound');
  if (collection.items.some(({ id }) => id === item.id)) throw new Rejection(409, 'The item is already there');
  const added = { ...item, _id: randomBytes(12).toString('hex'), position: collection.items.length };
  collection.items.push(note === undefined ? added : { ...added, note: { text: note } });
  return { json: describe(collection) };
}

function visible({ world, token }: Call): Collection[] {
  return world.collections.filter((it) => !it.private || (token && roleIn(token, it.owner.name)));
}

function named(call: Call): Collection {
  const collection = visible(call).find(({ slug }) => slug === call.param('slug'));
  if (!collection) throw new Rejection(404, 'Collection not found');
  return collection;
}

function describe(collection: Collection): object {
  return { ...collection, lastUpdated: new Date().toISOString(), position: 0, theme: 'blue', upvotes: 0 };
}
