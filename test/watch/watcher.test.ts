import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { block } from '../../src/operations/block.js';
import { watch } from '../../src/operations/watch.js';
import { Watches } from '../../src/store/watches.js';
import { Budget } from '../../src/watch/budget.js';
import { matchesPattern } from '../../src/watch/filter.js';
import { Watcher } from '../../src/watch/watcher.js';
import { changed, newWeights } from '../helpers/changes.js';
import { silentLog } from '../helpers/scratch.js';
import { MODEL, SAMPLE } from '../helpers/world.js';
import { ADMIN, MEMBER, openServices } from '../operations/setup.js';

async function watching(terms = {}) {
  const world = await openServices();
  const { services, queue } = world;
  const notes = [];
  services.notes.on('note', (note) => notes.push(note));
  await watch(services, ADMIN, { owner: 'acme', request: { bpw: 'Q4_K_M Q6_K', profile: 'fast' }, ...terms });
  let now = Date.now();
  return {
    ...world,
    notes,
    /** Each has a new watcher, as a restart would give. It gives the open jobs. */
    async rounds(count) {
      for (let round = 0; round < count; round++) await new Watcher(services, () => (now += 900_000)).round();
      return queue.open().map(({ kind, source }) => `${kind} ${source.id}`);
    },
  };
}

test('a new model is ordered once, free, when its upload has settled, and nothing else is', async () => {
  const { hub, rounds, queue, notes, services } = await watching({ pattern: '!*-base' });
  await hub.addModel('acme/New', { files: { 'config.json': readFileSync(join(SAMPLE, 'config.json')) } });
  await hub.addModel('acme/New-Base', { dir: SAMPLE });
  await hub.addModel('acme/New-GGUF', { files: { 'new.gguf': 'x' } });
  await hub.addModel('acme/New-AWQ', {
    dir: SAMPLE,
    files: changed('config.json', { quantization_config: { quant_method: 'awq' } }),
  });
  await hub.addModel('acme/Secret', { dir: SAMPLE, private: true });
  await hub.addModel(MODEL, { files: newWeights() });
  expect(await rounds(2)).toEqual([]);

  await hub.addModel('acme/New', { dir: SAMPLE });
  expect(await rounds(1)).toEqual([]);
  expect(await rounds(3)).toEqual(['quantize acme/New']);
  expect([queue.state.ledger, notes]).toEqual([[], []]);
  const saved = await Watches.open(join(services.settings.DATA_DIR, 'watches.json'), {
    log: silentLog,
    readOnly: true,
  });
  expect(saved.all).toEqual(services.store.watches.all);
});

test('a changed model is refreshed, or made again if its weights are new', async () => {
  const { hub, rounds, order, run, queue } = await watching();
  await order(MEMBER).then(run);
  await hub.addModel(MODEL, { files: changed('generation_config.json', { top_k: 20 }) });
  expect(await rounds(2)).toEqual([`refresh ${MODEL}`]);
  await run();
  await hub.addModel(MODEL, { files: newWeights() });
  expect(await rounds(2)).toEqual([`quantize ${MODEL}`]);
  expect(queue.open()).toMatchObject([{ remakes: true, variants: [{ repo: 'quantsmith/Sample-GGUF', price: 0 }] }]);
});

test('a watch obeys blocks, approvals and its size limit, and reports a refusal once', async () => {
  const { services, hub, rounds, queue, notes } = await watching();
  await block(services, ADMIN, { model: 'acme/Blocked' });
  await hub.addModel('acme/Blocked', { dir: SAMPLE });
  await hub.addModel('acme/Gated', { dir: SAMPLE, gated: true, granted: true });
  expect(await rounds(2)).toEqual(['quantize acme/Gated']);
  expect(queue.open()[0].approval).toEqual({ reason: expect.stringContaining('gated') });

  services.notes.add = (_, text) => notes.push(text);
  await hub.addModel('acme/Blocked', { files: { 'README.md': 'Edited' } });
  await rounds(2);
  await watch(services, ADMIN, { owner: 'ACME', request: {}, maxBillions: 0.001 });
  await hub.addModel('acme/Large', { dir: SAMPLE });
  expect(await rounds(2)).toEqual(['quantize acme/Gated']);
  expect(notes).toEqual([expect.stringMatching(/could not order acme\/Blocked.*blocked/)]);
});

test("a watch's job waits behind members, and makes way for one between two variants", async () => {
  const { hub, rounds, order, run, runs, beforeQuantizing } = await watching();
  await hub.addModel('acme/New', { dir: SAMPLE });
  await rounds(2);
  await order(MEMBER, { bpw: 'Q8_0' });
  beforeQuantizing.push(undefined, () => order(MEMBER, { bpw: 'Q5_K_M' }));
  await run();
  expect(runs).toEqual(['Q8_0', 'Q4_K_M', 'Q5_K_M', 'Q6_K']);
});

test('a model that is watched by itself is ordered when it appears or gets new files, and not for a new card', async () => {
  const { services, hub, rounds } = await watching({ owner: undefined, url: MODEL });
  await watch(services, ADMIN, { url: 'soon/Announced', request: { profile: 'fast' } });
  await hub.addModel(MODEL, { files: { 'README.md': 'Edited' } });
  expect(await rounds(2)).toEqual([]);
  await hub.addModel(MODEL, { files: newWeights() });
  await hub.addModel('soon/Announced', { dir: SAMPLE });
  expect(await rounds(2)).toEqual([`quantize ${MODEL}`, 'quantize soon/Announced']);
});

test('a round of 200 watches takes 200 requests, and any more wait for their share', async () => {
  const { services, hub, rounds } = await watching();
  await services.store.watches.update(([first]) =>
    Array.from({ length: 200 }, (_, at) => ({ ...first, id: `owner${at}` })),
  );
  const before = hub.requests.length;
  await rounds(1);
  expect(hub.requests.length - before).toBe(200);

  const [budget, stop, paid] = [new Budget(), new AbortController(), vi.fn()];
  await budget.spend(200, stop.signal);
  const waiting = budget.spend(300, stop.signal).then(paid);
  await services.destination();
  expect(paid).not.toHaveBeenCalled();
  stop.abort();
  await waiting;
});

test.each([
  ['', true],
  ['instruct', true],
  ['*-Instruct', true],
  ['*-Base, Qwen*8B*', true],
  ['Qwen*Base', false],
  ['qwen !*8b*', false],
  ['Qwen3.8B', false],
])('the pattern %j takes Qwen3-8B-Instruct: %s', (pattern, expected) => {
  expect(matchesPattern(pattern, 'Qwen3-8B-Instruct')).toBe(expected);
});
