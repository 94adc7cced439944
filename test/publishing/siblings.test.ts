import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readCard } from '../../scripts/sandbox/hub/card.js';
import { CardWriter } from '../../src/publishing/card/writer.js';
import { folderDestination } from '../../src/publishing/destinations/folder.js';
import { publishVariant } from '../../src/publishing/publish.js';
import { writeFiles } from '../helpers/models.js';
import { recipeOf, sourceOf } from '../helpers/plans.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { measured, variantOf } from './variants.js';
import { machineFor, startDestination } from './publisher.js';

const gguf = (bpw) => recipeOf(bpw, { format: 'gguf' });
const rowsOf = (card) => [...card.matchAll(/^\| (?:\*\*)?\[(.+?)\]/gm)].map(([, name]) => name);
const commitsOf = (hub) => hub.requests.filter(({ path }) => path.includes('/commit/')).length;
const collected = (hub) => hub.collections.map((it) => [it.title, it.private, it.items.length]);

test('a new sibling appears on the earlier cards and charts, and all join one collection', async () => {
  const { hub, card, destination } = await startDestination();
  const first = await machineFor(destination).add(recipeOf('4'), {}, measured(0.03));
  expect(commitsOf(hub)).toBe(1);
  const chartOf = (name) => hub.repo(`${hub.user}/${name}`).read('quality.png');
  const alone = chartOf(first);
  // The search knows of neither yet.
  hub.fault({ kind: 'status', status: 500, path: /^\/api\/models(\?|$)/, times: Infinity });
  const second = await machineFor(destination).add(recipeOf('3'), {}, measured(0.1));

  for (const name of [first, second]) expect(rowsOf(card(name))).toEqual(['3.00bpw', '4.00bpw']);
  expect(chartOf(first).equals(alone)).toBe(false);
  expect(chartOf(first).equals(chartOf(second))).toBe(true);
  expect(collected(hub)).toEqual([['acme/Model quants', false, 2]]);
});

test('another commit, format or privacy is no sibling, and private quants have a private collection', async () => {
  const { hub, card, destination } = await startDestination();
  const { add } = machineFor(destination);
  const hidden = await add(recipeOf('2'), { private: true });
  await add(recipeOf('3'), { revision: 'b'.repeat(40) });
  await add(gguf('5'));
  await add(recipeOf('4', { headBits: 8 }));
  expect(rowsOf(card(await add(recipeOf('4'))))).toEqual(['4.00bpw', '4.00bpw-h6']);
  expect(rowsOf(card(hidden))).toEqual(['2.00bpw']);
  expect(collected(hub)).toEqual([
    ['acme/Model quants (private)', true, 1],
    ['acme/Model quants', false, 4],
  ]);
});

test('a variant that is found published repairs what a crash left undone, and then commits no more', async () => {
  const { hub, card, destination } = await startDestination();
  const first = await machineFor(destination).put(recipeOf('4'));
  await machineFor(destination).put(recipeOf('5'));
  await machineFor(destination).add(recipeOf('5'));
  expect(rowsOf(card(first))).toEqual(['4.00bpw', '5.00bpw']);
  expect(collected(hub)).toEqual([['acme/Model quants', false, 2]]);
  const commits = commitsOf(hub);
  await machineFor(destination).add(recipeOf('5'));
  expect(commitsOf(hub)).toBe(commits);
});

test.each([
  ['exl3', ['3.00bpw', '4.00bpw', '5.00bpw', '6.00bpw']],
  ['gguf', ['Q3_K_M', 'Q4_K_M', 'Q5_K_M', 'Q6_K']],
])('four machines that publish %s at once leave every card complete', async (format, labels) => {
  const { hub, card, destination } = await startDestination();
  const names = await Promise.all(
    ['3', '4', '5', '6'].map((bpw) => machineFor(destination).add(recipeOf(bpw, { format }))),
  );
  for (const name of names) expect(rowsOf(card(name))).toEqual(labels);
  expect(hub.collections).toHaveLength(1);
});

test('a commit that loses a race is made again without a second upload', async () => {
  const { hub, card, destination } = await startDestination();
  const held = hub.fault({ kind: 'hold', path: '/commit/' });
  const slow = machineFor(destination).put(gguf('4'));
  await held.reached;
  await machineFor(destination).put(gguf('8'));
  const batches = () => hub.requests.filter(({ path }) => path.endsWith('/batch')).length;
  const before = batches();
  held.release();
  expect(rowsOf(card(await slow))).toEqual(['Q4_K_M', 'Q8_0']);
  expect(batches()).toBe(before);
});

test('shards are all uploaded, linked by their repo, and named in the commands of the card', async () => {
  const { hub, card, destination } = await startDestination();
  await machineFor(destination).put(gguf('8'));
  const recipe = gguf('4');
  const shards = [1, 2, 3].map((it) => `Model-Q4_K_M-0000${it}-of-00003.gguf`);
  const outDir = await writeFiles(scratchDir(), Object.fromEntries(shards.map((path) => [path, path])));
  const variant = variantOf(recipe, { files: shards.map((path) => ({ path, sizeBytes: path.length })) });
  const { repo, location } = await publishVariant(
    { destination, cards: new CardWriter({ endpoint: 'https://huggingface.co', log: silentLog }) },
    { workKey: 'k', source: sourceOf(), recipe },
    { outDir, licenseFiles: [], variant },
    { signal: new AbortController().signal, onProgress: () => {} },
  );

  expect(shards.map((path) => hub.repo(repo).read(path).toString())).toEqual(shards);
  expect(location).toBe(`${hub.url}/${repo}`);
  const text = card(repo.split('/')[1]);
  expect(text).toContain(`[Q4_K_M](${location})`);
  expect(text).toContain([`hf download ${repo}`, ...shards].join(' \\\n  '));
  expect(text).toContain(`--model ${shards[0]}`);
  expect(text).toContain(`llama-gguf-split --merge \\\n  ${shards[0]}`);
});

test('neither a refused collection nor a refused card fails the variant or the other cards', async () => {
  const { hub, card, destination } = await startDestination();
  hub.fault({ kind: 'status', status: 403, path: '/api/collections', times: Infinity });
  const { add, warnings } = machineFor(destination);
  const [locked, open] = [await add(recipeOf('3')), await add(recipeOf('4'))];
  hub.fault({ kind: 'status', status: 403, path: `${locked}/commit/`, times: Infinity });
  await add(recipeOf('5'));
  expect(rowsOf(card(open))).toHaveLength(3);
  expect(warnings).toEqual([expect.stringContaining(`card of ${locked}`)]);
});

test.each(['before the upload', 'only at the commit'])(
  'a licence that the Hub rejects %s becomes "other"',
  async (when) => {
    const { hub, card, destination } = await startDestination();
    const isEarly = when === 'before the upload';
    const { add } = machineFor(isEarly ? destination : { ...destination, validate: async () => {} });
    const name = await add(recipeOf(), { inherited: { license: ['acme_1.0'], language: ['en'] } });
    expect(readCard(card(name)).data).toMatchObject({
      base_model: 'acme/Model',
      license: 'other',
      license_name: 'acme-1.0',
      language: ['en'],
      quantized_by: hub.user,
    });
    expect(commitsOf(hub)).toBe(isEarly ? 1 : 2);
  },
);

test('folders get cards that link to each other, and no download command', async () => {
  const root = scratchDir();
  const { add } = machineFor(folderDestination(root));
  const name = await add(recipeOf('4'));
  await add(recipeOf('5'), {}, measured(0.01));
  const card = await readFile(join(root, name, 'README.md'), 'utf8');
  expect(card).toContain('[5.00bpw](../Model-exl3-5.00bpw)');
  expect(card).not.toMatch(/hf download|quantized_by/);
  expect((await readFile(join(root, name, 'quality.png'))).subarray(1, 4).toString()).toBe('PNG');
});

test("an operator's template is used, and a broken one or a failed chart costs no publish", async () => {
  const { card, destination } = await startDestination();
  const dir = await writeFiles(scratchDir(), { good: 'Our {{ name }}', bad: '{% if %}' });
  expect(card(await machineFor(destination, join(dir, 'good')).put(recipeOf('4')))).toMatch(
    /^---\n.*---\n\nOur Model\n$/s,
  );

  const { put, warnings } = machineFor(destination, join(dir, 'bad'));
  const text = card(await put(recipeOf('5'), {}, { ...measured(0.01), bytes: 0 }));
  expect(text).toContain('## Recipe');
  expect(text).not.toContain('quality.png');
  expect(warnings).toEqual([
    expect.stringContaining('Could not draw the chart'),
    expect.stringContaining('CARD_TEMPLATE'),
  ]);
});
