// The second table of docs/security.md: what is checked again when a job that has waited starts or publishes.
import { readdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { newJob } from '../../src/jobs/new-job.js';
import { inOrder } from '../../src/jobs/queue-order.js';
import { block } from '../../src/operations/block.js';
import { compareQuants } from '../../src/operations/compare-quants.js';
import { tryQuants } from '../../src/operations/try-quants.js';
import { unblock } from '../../src/operations/unblock.js';
import { unpublish } from '../../src/operations/unpublish.js';
import { itemsOf } from '../../src/pipeline/plan.js';
import { MODEL } from '../helpers/world.js';
import { ADMIN, MEMBER, OTHER, OURS, THEIRS, openServices } from './setup.js';

const CHANGES = {
  'our repo is deleted': ({ hub }) => hub.deleteRepo(OURS),
  'our repo is unpublished': ({ services }) => unpublish(services, ADMIN, { quant: OURS }),
  'the model is made private': ({ hub }) => hub.addModel(MODEL, { private: true }),
  'the model is deleted': ({ hub }) => hub.deleteRepo(MODEL),
  'the model is gated': ({ hub }) => hub.addModel(MODEL, { gated: true, granted: true }),
  'the model is blocked': ({ services }) => block(services, ADMIN, { model: MODEL }),
  'their quant is made private': ({ hub }) => hub.addModel(THEIRS, { private: true }),
  'their quant is deleted': ({ hub }) => hub.deleteRepo(THEIRS),
  "their quant's owner is blocked": ({ services }) => block(services, ADMIN, { owner: 'them' }),
};
const JOBS = {
  variant: ({ order }) => order(MEMBER, { bpw: 'Q6_K' }),
  comparison: ({ services }) => compareQuants(services, MEMBER, { url: MODEL, links: [THEIRS] }),
  chat: ({ services }) => tryQuants(services, MEMBER, { jobId: 1, activity: 'chat', variantIndex: 0, prompt: 'Hi' }),
};
const FOR_VARIANTS = [
  ['our repo is deleted', 'taken_down'],
  ['our repo is unpublished', 'taken_down'],
  ['the model is made private', 'model_withdrawn'],
  ['the model is deleted', 'model_withdrawn'],
  ['the model is gated', 'model_gated'],
  ['the model is blocked', 'cancelled'],
];

async function withOneQuant() {
  const world = await openServices();
  await world.order(OTHER);
  expect(await world.run()).toEqual(['published']);
  return world;
}

test.each([
  ...FOR_VARIANTS.map((row) => ['variant', ...row]),
  ['chat', 'our repo is deleted', 'taken_down'],
  ['chat', 'our repo is unpublished', 'taken_down'],
  ['chat', 'the model is blocked', 'cancelled'],
  ['comparison', 'the model is made private', 'model_withdrawn'],
  ['comparison', 'their quant is made private', 'taken_down'],
  ['comparison', 'their quant is deleted', 'taken_down'],
  ['comparison', "their quant's owner is blocked", 'cancelled'],
])('a %s does not start if %s while it waits, and is refunded', async (job, change, ending) => {
  const world = await withOneQuant();
  await JOBS[job](world);
  await CHANGES[change](world);
  expect(await world.run()).toEqual([ending]);
  expect([world.runs, world.accounts.balanceOf(MEMBER.id)]).toEqual([['Q4_K_M'], 100]);
});

test.each(FOR_VARIANTS)('a variant is not published if %s while it is made', async (change, ending) => {
  const world = await openServices();
  await world.order(MEMBER, { bpw: 'Q4_K_M Q6_K' });
  world.beforeQuantizing.push(undefined, () => CHANGES[change](world));
  expect(await world.run()).toEqual(['published', ending]);
  expect(world.hub.repo(OURS)?.files() ?? []).not.toContain('Sample-Q6_K.gguf');
});

test('a model that is closed during each of its jobs leaves no files, and gets no third job', async () => {
  const { services, hub, order, run, beforeQuantizing } = await openServices();
  for (let round = 0; round < 2; round++) {
    await order(MEMBER);
    beforeQuantizing.push(() => (hub.repo(MODEL).private = true));
    expect(await run()).toEqual(['model_withdrawn']);
    hub.repo(MODEL).private = false;
  }
  const files = await readdir(services.settings.WORKSPACE_DIR, { recursive: true });
  expect(files.filter((path) => path.endsWith('.gguf'))).toEqual([]);
  await expect(order(MEMBER)).rejects.toMatchObject({ code: 'failed_before' });
});

test('a waiting job goes on once a takedown is lifted, and what it publishes then can be taken down again', async () => {
  const world = await withOneQuant();
  await JOBS.variant(world);
  world.hub.deleteRepo(OURS);
  await unblock(world.services, ADMIN, { quant: OURS });
  expect(await world.run()).toEqual(['published']);
  world.hub.deleteRepo(OURS);
  await expect(world.order(MEMBER)).rejects.toMatchObject({ code: 'taken_down' });
});

test('an errand that finds no room fails alone, where a variant pauses the queue', async () => {
  const world = await withOneQuant();
  const enlarge = () => world.queue.change(({ jobs }) => void (itemsOf(jobs.at(-1))[0].diskBytes = 1e18));
  await JOBS.comparison(world).then(enlarge);
  expect(await world.run()).toEqual(['disk_full']);
  await JOBS.variant(world).then(enlarge);
  expect(await world.run()).toBe('paused');
});

test('members who keep asking for trials get one each between two paid variants, and take no job number', async () => {
  const { services, queue, order, run, runs } = await withOneQuant();
  const ask = (actor) => tryQuants(services, actor, { jobId: 1, activity: 'chat', variantIndex: 0, prompt: actor.id });
  for (const actor of [MEMBER, OTHER]) await ask(actor);
  expect((await order(ADMIN, { bpw: 'Q5_K_M Q6_K' })).job.id).toBe(2);

  // Each trial is asked for again in the very change that ends it, so the lane never finds none waiting.
  const change = queue.change.bind(queue);
  queue.change = (transition) =>
    change(async (state) => {
      const before = inOrder(state.jobs);
      const result = await transition(state);
      for (const job of before.filter((it) => it.kind === 'trial' && it.finishedAt && !runs.includes('Q6_K')))
        state.jobs.push(newJob(state, job, { ...job, expPerVariant: 0 }));
      return result;
    });
  await run();
  expect(runs.slice(1, 7)).toEqual(['ann', 'bob', 'Q5_K_M', 'ann', 'bob', 'Q6_K']);
});
