import { afterAll, expect, test } from 'vitest';
import { LIMITS } from '../../src/model/limits.js';
import { hubOrigin } from '../../src/preflight/origin.js';
import { tinyModelFiles } from '../helpers/models.js';
import { setUp } from '../hub/setup.js';
import { onlyRefusal, refusal } from '../model/refusals.js';
import { decide, snapshotOf } from './setup.js';

// Reading a million tensors takes seconds, so that one limit is scaled down.
const realTensors = LIMITS.tensors;
LIMITS.tensors = 20_000;
afterAll(() => (LIMITS.tensors = realTensors));

const tiny = tinyModelFiles();
const sharded = tinyModelFiles({ shards: 2 });
const INDEX = 'model.safetensors.index.json';
const many = (count, entry) => Object.fromEntries(Array.from({ length: count }, (_, index) => entry(index)));
const withShards = (count, content) => ({
  ...tiny,
  'model.safetensors': undefined,
  ...many(count, (index) => [`part${index}.safetensors`, content]),
});

function headerFile(text, claimedBytes = text.length) {
  const length = Buffer.alloc(8);
  length.writeUInt32LE(claimedBytes);
  return Buffer.concat([length, Buffer.from(text)]);
}

test.each([
  ['config.json', LIMITS.configBytes, 'over_limit'],
  [INDEX, LIMITS.tokenizerBytes, 'over_limit'],
  ['tokenizer.json', LIMITS.tokenizerBytes, 'file_too_large'],
])('%s over %i bytes is refused unread', async (path, limit, code) => {
  const snapshot = snapshotOf(sharded, { sizes: { [path]: limit + 1 } });
  expect(await decide(snapshot)).toEqual(refusal(code, path));
  expect(snapshot.reads.map((it) => it.path)).not.toContain(path);
});

test('an oversized header is refused from its first bytes', async () => {
  const files = { ...tiny, 'model.safetensors': headerFile('{}', LIMITS.headerBytes + 1) };
  const snapshot = snapshotOf(files, { sizes: { 'model.safetensors': 1e9 } });
  expect(await decide(snapshot)).toEqual(refusal('over_limit', 'The header of'));
  expect(Math.max(...snapshot.reads.map((it) => it.length))).toBeLessThan(1e6);
});

test('headers that are too large only together stop the reading', async () => {
  const snapshot = snapshotOf(withShards(1000, headerFile(`{"__metadata__":"${'x'.repeat(250_000)}"}`)));
  expect(await decide(snapshot)).toEqual(refusal('over_limit', 'of headers'));
  expect(snapshot.reads.length).toBeLessThan(500);
});

test('too many tensors are refused', async () => {
  const header = many(4000, (index) => [`t${index}`, { dtype: 'U8', shape: [0], data_offsets: [0, 0] }]);
  const files = withShards(LIMITS.tensors / 4000 + 1, headerFile(JSON.stringify(header)));
  expect(await decide(snapshotOf(files))).toEqual(refusal('over_limit', 'tensors'));
});

test.each([
  ['weight files', () => withShards(LIMITS.shards + 1, '')],
  [
    'lists over',
    () => ({ ...sharded, [INDEX]: JSON.stringify({ weight_map: many(LIMITS.shards + 1, (it) => [it, `${it}`]) }) }),
  ],
  ['nests deeper', () => ({ ...tiny, 'config.json': '['.repeat(1e6) })],
  ['values', () => ({ ...sharded, [INDEX]: `[${'{},'.repeat(LIMITS.tensors)}{}]` })],
  ['values', () => ({ ...tiny, 'model.safetensors': headerFile(`[${'0,'.repeat(LIMITS.jsonValues)}0]`) })],
])('a repo beyond a limit is refused: %s', async (words, files) => {
  expect(await decide(snapshotOf(files()))).toEqual(refusal('over_limit', words));
});

test('a listing of too many files is abandoned', async () => {
  const { hub, client } = await setUp();
  await hub.addModel('acme/Tiny', { files: { a: '' } });
  const page = Array.from({ length: LIMITS.files + 1 }, (_, it) => ({
    type: 'file',
    path: `${it}`,
    size: 0,
    oid: '0',
  }));
  const { library } = client;
  const fetch = (url, init) => (url.includes('/tree/') ? Response.json(page) : library.fetch(url, init));
  Object.defineProperty(client, 'library', { value: { ...library, fetch } });
  expect(await hubOrigin({ hub: client }, 'acme/tiny').catch(onlyRefusal)).toEqual(refusal('over_limit', 'files'));
});
