import { createHash, randomBytes } from 'node:crypto';
import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';
import { PYTHON, contractPath } from './environment.js';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const mapFiles = (repo, of) => Object.fromEntries(repo.files().map((path) => [path, of(repo.read(path))]));

/** The sandbox, and Python's own client for its Hub. */
async function startWithClient() {
  const world = await startWorld();
  const off = ['XET', 'TELEMETRY', 'UPDATE_CHECK', 'PROGRESS_BARS'].map((it) => [`HF_HUB_DISABLE_${it}`, '1']);
  const env = { ...world.hub.env, ...Object.fromEntries(off), HOME: world.dir };
  const client = async (...args) => {
    const script = contractPath('python/hub_client.py');
    return JSON.parse((await execa(PYTHON, ['-B', script, ...args], { env, extendEnv: false })).stdout);
  };
  return { ...world, client };
}

test('huggingface_hub lists a repo page by page, and downloads it whole', async () => {
  const { hub, client, revision } = await startWithClient();
  hub.settings.pageSize = 2;
  const repo = hub.repo(MODEL);
  const sizes = mapFiles(repo, (bytes) => bytes.length);
  expect(await client('download', MODEL)).toEqual({
    sha: revision,
    models: [MODEL],
    siblings: sizes,
    tree: sizes,
    lfs: { 'model.safetensors': sha256(await readFile(join(SAMPLE, 'model.safetensors'))) },
    downloaded: mapFiles(repo, sha256),
  });
});

test('huggingface_hub uploads small, large and multipart files, and deletes one', async () => {
  const { hub, client, dir } = await startWithClient();
  hub.settings.partBytes = 2 ** 20;
  const folder = join(dir, 'upload');
  await cp(SAMPLE, folder, { recursive: true });
  await writeFile(join(folder, 'small.safetensors'), randomBytes(1000));
  const commit = await client('upload', 'quantsmith/Copy', folder);

  const { sha, downloaded } = await client('download', 'quantsmith/Copy');
  expect(sha).toBe(commit);
  for (const path of ['README.md', 'model.safetensors', 'small.safetensors'])
    expect(downloaded[path]).toBe(sha256(await readFile(join(folder, path))));
  expect(downloaded['notes/a b.txt']).toBe(sha256('hello'));
  expect(Object.keys(downloaded)).not.toContain('config.json');
  expect(hub.requests.some(({ path }) => path.includes('/part/2'))).toBe(true);
  expect(hub.repo('quantsmith/Copy').private).toBe(true);
});

test('huggingface_hub takes each refusal for what it is', async () => {
  const { hub, client } = await startWithClient();
  await hub.addModel('acme/Gated', { dir: SAMPLE, gated: true });
  expect(await client('refusals', MODEL, 'acme/Gated')).toEqual({
    repo: expect.stringMatching(/^RepositoryNotFoundError/),
    revision: expect.stringMatching(/^RevisionNotFoundError/),
    file: expect.stringMatching(/^RemoteEntryNotFoundError/),
    gated: expect.stringMatching(/^GatedRepoError/),
    card: expect.stringMatching(/^ValueError.*license/s),
  });
});

test.each([
  ['gguf', 'quantsmith/Sample-GGUF'],
  ['exl3', 'quantsmith/Sample-exl3-4.00bpw'],
])('huggingface_hub reads the %s card that we publish as that of a quant of its source', async (format, repo) => {
  const { cli, client } = await startWithClient();
  const { code, stderr } = await cli(['quant', MODEL, '--format', format, '--upload']);
  expect(code, stderr).toBe(0);
  expect(await client('card', repo, MODEL)).toMatchObject({
    data: {
      base_model: MODEL,
      base_model_relation: 'quantized',
      license: 'cc0-1.0',
      quantized_by: 'quantsmith',
      library_name: format === 'gguf' ? 'gguf' : 'exllamav3',
      tags: expect.arrayContaining([format, 'quantsmith']),
    },
    tags: expect.arrayContaining([format, 'license:cc0-1.0']),
    quants: [repo],
  });
});
