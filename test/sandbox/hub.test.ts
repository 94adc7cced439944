import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as library from '@huggingface/hub';
import { expect, test } from 'vitest';
import { scratchDir } from '../helpers/scratch.js';
import { noise, setUp } from '../hub/setup.js';

const repo = 'quantsmith/tiny';

async function setUpLibrary(settings = {}) {
  const { hub, client } = await setUp(settings);
  return { hub, client, at: { hubUrl: hub.url, accessToken: hub.env.HF_TOKEN, repo } };
}

async function all(items) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

test('the official library creates, uploads, lists and downloads', async () => {
  const { hub, at } = await setUpLibrary({ partBytes: 1000, pageSize: 2 });
  const contents = { 'a.safetensors': noise(2500), 'b.gguf': noise(900, 1), 'dir/c.json': Buffer.from('{"c":1}') };
  expect((await library.whoAmI(at)).name).toBe(hub.user);
  await library.createRepo({ ...at, private: true });
  const files = Object.entries(contents).map(([path, bytes]) => ({ path, content: new Blob([bytes]) }));
  const { commit } = await library.uploadFiles({ ...at, files, commitTitle: 'Add' });

  expect(await library.modelInfo({ ...at, name: repo, additionalFields: ['sha'] })).toMatchObject({
    private: true,
    sha: commit.oid,
  });
  expect((await all(library.listCommits(at))).map(({ title }) => title)).toEqual(['Add', 'initial commit']);
  const listed = await all(library.listFiles({ ...at, recursive: true }));
  expect(listed.map(({ path }) => path)).toEqual(['dir', '.gitattributes', ...Object.keys(contents)]);
  expect(await library.pathsInfo({ ...at, paths: ['b.gguf', 'nope'] })).toMatchObject([{ lfs: { size: 900 } }]);
  for (const [path, bytes] of Object.entries(contents)) {
    const blob = await library.downloadFile({ ...at, path });
    expect(Buffer.from(await blob.slice(2).arrayBuffer())).toEqual(bytes.subarray(2));
  }
  expect(await library.downloadFile({ ...at, path: 'nope' })).toBeNull();
  expect(await library.repoExists({ ...at, accessToken: undefined })).toBe(false);
});

test('a branch inherits files unless it is empty', async () => {
  const { hub, at } = await setUpLibrary();
  await hub.addModel(repo, { files: { a: '1' } });
  await library.createBranch({ ...at, branch: 'copy' });
  await library.createBranch({ ...at, branch: 'bare', empty: true });
  await expect(library.createBranch({ ...at, branch: 'copy' })).rejects.toMatchObject({ statusCode: 409 });
  expect([hub.repo(repo).files('copy'), hub.repo(repo).files('bare')]).toEqual([['a'], []]);
});

test.each(['a--b', 'a..b', '-a', 'a.', 'a.git', 'a b', 'a'.repeat(97)])('no repo may be named %s', async (name) => {
  const { at } = await setUpLibrary();
  await expect(library.createRepo({ ...at, repo: `quantsmith/${name}` })).rejects.toMatchObject({ statusCode: 400 });
});

test('quants are found by the base model in their cards, and can be collected', async () => {
  const { hub, client, at } = await setUpLibrary();
  await hub.addModel('acme/tiny');
  await hub.addModel(repo, {
    files: { 'README.md': '---\nbase_model: acme/tiny\nbase_model_relation: quantized\n---\n' },
  });
  const found = await all(library.listModels({ ...at, search: { tags: ['base_model:quantized:acme/tiny'] } }));
  expect(found.map(({ name }) => name)).toEqual([repo]);

  const collection = { title: 'Tiny quants', namespace: hub.user };
  const { slug } = await library.createCollection({ ...at, collection });
  await expect(library.createCollection({ ...at, collection })).rejects.toMatchObject({
    statusCode: 409,
    data: { slug },
  });
  await client.call(`/api/collections/${slug}/items`, { json: { item: { type: 'model', id: repo } } });
  expect(hub.collections).toMatchObject([{ slug, items: [{ id: repo }] }]);
});

test('a folder is served in place, with overrides, and can be exported', async () => {
  const { hub } = await setUpLibrary();
  const [dir, out] = [scratchDir(), scratchDir()];
  for (const name of ['a', 'b']) writeFileSync(join(dir, name), 'old');
  await hub.addModel(repo, { dir, files: { b: 'new' } });
  await hub.exportRepo(repo, out);
  expect(hub.repo(repo).pathOf('a')).toBe(join(dir, 'a'));
  expect(['a', 'b'].map((name) => readFileSync(join(out, name), 'utf8'))).toEqual(['old', 'new']);
});

test('storage wants a signed link, and a token sent there is a violation', async () => {
  const { hub } = await setUpLibrary();
  await hub.addModel(repo, { files: { 'a.gguf': 'abc' } });
  const link = (await fetch(`${hub.url}/${repo}/resolve/main/a.gguf`, { redirect: 'manual' })).headers.get('location');
  expect((await fetch(link.split('?')[0])).status).toBe(403);
  expect((await fetch(link, { headers: { range: 'bytes=3-' } })).status).toBe(416);
  await fetch(link, { headers: { authorization: `Bearer ${hub.env.HF_TOKEN}` } });
  expect(hub.violations.splice(0)).toEqual([expect.stringContaining('A token was sent to the storage host')]);
});

test('requests over the limit get a 429 that says when it resets', async () => {
  const { hub } = await setUpLibrary({ rateLimits: { api: 1, resolvers: 1 } });
  expect((await fetch(`${hub.url}/api/models`)).status).toBe(200);
  const refused = await fetch(`${hub.url}/api/models`);
  expect([refused.status, refused.headers.get('ratelimit')]).toEqual([429, expect.stringMatching(/^"api";r=0;t=\d+$/)]);
});
