import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compareQuants } from '../../src/operations/compare-quants.js';
import { makePublic } from '../../src/operations/make-public.js';
import { refreshQuants } from '../../src/operations/refresh-quants.js';
import { searchQuants } from '../../src/operations/search-quants.js';
import { unpublish } from '../../src/operations/unpublish.js';
import { followLateJobs } from '../../src/watch/follow-up.js';
import { changed, newWeights } from '../helpers/changes.js';
import { MODEL, SAMPLE } from '../helpers/world.js';
import { ADMIN, MEMBER, OURS, THEIRS, ggufOf, openServices } from './setup.js';

const TEMPLATE = changed('tokenizer_config.json', { chat_template: '{{ messages[0].content }}' });
const tokenizer = JSON.parse(readFileSync(join(SAMPLE, 'tokenizer.json'), 'utf8'));
const renamed = tokenizer.added_tokens.map((it, at) => (at === 1 ? { ...it, content: '<|other|>' } : it));

async function published(request = {}) {
  const world = await openServices();
  await world.order(MEMBER, request);
  await world.run();
  return {
    ...world,
    refresh: (actor, url = MODEL) => refreshQuants(world.services, actor, { url }),
    manifest: (id = OURS) => JSON.parse(world.hub.repo(id).read('quantsmith-manifest.json')),
    ours: () => world.hub.repoIds().filter((id) => id.startsWith('quantsmith/')),
  };
}

test('what a commit changes decides whether its quants are current, stale or outdated', async () => {
  const { hub, refresh } = await published();
  for (const [state, files] of [
    ['current', { 'README.md': '# Hello' }],
    ['stale', TEMPLATE],
    ['stale', changed('generation_config.json', { temperature: 0.6 })],
    ['stale', changed('config.json', { eos_token_id: 0, transformers_version: '9', max_position_embeddings: 256 })],
    ['stale', { 'tokenizer.json': JSON.stringify(tokenizer, null, 3) }],
    ['stale', { 'README.md': '---\nlicense: mit\n---\n' }],
    ['outdated', changed('tokenizer.json', { added_tokens: renamed })],
    ['outdated', changed('config.json', { rms_norm_eps: 0.5 })],
    ['outdated', newWeights()],
  ]) {
    await hub.addModel(MODEL, { dir: SAMPLE, files });
    expect((await refresh(MEMBER)).repos, Object.keys(files)[0]).toMatchObject([{ id: OURS, state }]);
  }
});

test("a branch's template never reaches the model's own repo, and its quants are left alone", async () => {
  const { hub, order, run, refresh, ours, manifest } = await published();
  const before = hub.repo(OURS).at('main').sha;
  const commit = await hub.addModel(MODEL, { branch: 'theirs', files: TEMPLATE });
  expect((await order(MEMBER, {}, `${MODEL}@theirs`)).refreshIds).toEqual([]);
  await run();
  expect(ours()).toEqual([OURS, `${OURS}-${commit.slice(0, 7)}`]);
  expect(hub.repo(OURS).at('main').sha).toBe(before);
  await expect(refresh(MEMBER, `${MODEL}@theirs`)).rejects.toMatchObject({ code: 'invalid_model' });
  expect((await refresh(ADMIN)).repos).toMatchObject([{ id: OURS, state: 'current' }]);
  expect(manifest(ours()[1]).source.pinned).toBe(true);
});

test('a variant that was ordered before a change lands in the same repo, and a refresh follows it', async () => {
  const { services, hub, order, run, refresh, ours, manifest, queue } = await published();
  const first = manifest().source.revision;
  await order(MEMBER, { bpw: 'Q6_K' });
  const commit = await hub.addModel(MODEL, { files: TEMPLATE });
  const [jobId] = (await refresh(MEMBER)).refreshIds;
  expect((await refresh(ADMIN)).refreshIds).toEqual([jobId]);
  await queue.bump(jobId);
  await run();
  expect(ours()).toEqual([OURS]);
  const commits = () => manifest().variants.map((it) => [it.recipe.label, (it.source ?? manifest().source).revision]);
  expect(Object.fromEntries(commits())).toEqual({ Q4_K_M: commit, Q6_K: first });
  expect(hub.repo(OURS).read('README.md').toString()).toContain(`| Q6_K | ${first.slice(0, 7)} |`);

  followLateJobs(services);
  await queue.change(() => undefined);
  await queue.until(() => queue.open().length > 0, 20_000);
  expect(await run()).toEqual(['published']);
  expect(Object.fromEntries(commits())).toEqual({ Q4_K_M: commit, Q6_K: commit });
});

test.each(['deleted', 'unpublished'])(
  'an outdated repo that is %s is retired, and its successor carries on',
  async (how) => {
    const { services, hub, order, run, ours } = await published();
    const successor = `${OURS}-${(await hub.addModel(MODEL, { files: newWeights() })).slice(0, 7)}`;
    await order(MEMBER);
    if (how === 'deleted') await run().then(() => hub.deleteRepo(OURS));
    else expect(await unpublish(services, ADMIN, { quant: OURS })).toEqual({ id: OURS, isRetired: true });
    expect(await run()).toEqual(['published']);
    const { plan } = await order(MEMBER, { bpw: 'Q4_K_M Q6_K' });
    expect(plan.variants.map(({ repo, result }) => [repo, Boolean(result)])).toEqual([
      [successor, true],
      [successor, false],
    ]);
    await run();
    expect(ours().filter((id) => !hub.repo(id).private)).toEqual([successor]);
  },
);

test('a repo that was taken down stays down through a new commit', async () => {
  const { hub, order } = await published();
  hub.deleteRepo(OURS);
  await hub.addModel(MODEL, { files: newWeights() });
  await expect(order(MEMBER)).rejects.toMatchObject({ code: 'taken_down' });
});

test('quants that are published in private are hidden and held back, until they are made public under the same name', async () => {
  const { services, hub, order, run } = await openServices();
  await expect(order(MEMBER, { private: true })).rejects.toMatchObject({ code: 'admin_only' });
  await order(ADMIN, { private: true });
  await expect(order(MEMBER, { bpw: 'Q8_0' })).rejects.toMatchObject({ code: 'not_public_yet' });
  expect(await run()).toEqual(['published']);
  const found = async (actor) => (await searchQuants(services, actor, { query: 'sample q4', page: 0 })).listings;
  expect([hub.repo(OURS).private, await found(MEMBER)]).toEqual([true, []]);
  await expect(order(MEMBER)).rejects.toMatchObject({ code: 'not_public_yet' });

  await hub.addModel(MODEL, { files: TEMPLATE });
  expect((await order(ADMIN, { private: true, bpw: 'Q6_K' })).refreshIds).toHaveLength(1);
  expect(await makePublic(services, ADMIN, { quant: MODEL })).toEqual([OURS]);
  expect(await run()).toEqual(['published']);
  expect(await found(MEMBER)).toMatchObject([{ repo: OURS, variants: { length: 2 } }]);
  expect(hub.repo(OURS).read('README.md').toString()).not.toContain('this repo is private');
  expect((await order(MEMBER)).job).toBeUndefined();
  await expect(order(ADMIN, { private: true, bpw: 'Q8_0' })).rejects.toMatchObject({ code: 'already_public' });

  await unpublish(services, ADMIN, { quant: OURS });
  await expect(order(ADMIN, { private: true, bpw: 'Q8_0' })).rejects.toMatchObject({ code: 'taken_down' });
  await expect(makePublic(services, ADMIN, { quant: MODEL })).rejects.toMatchObject({ code: 'not_unlisted' });
});

test('a comparison finds quants in folders, by their repo, their folder, their type or their file', async () => {
  const { services, hub } = await openServices();
  const shard = (it) => `big/Q8_0/Sample-Q8_0-0000${it}-of-00002.gguf`;
  await hub.addModel(THEIRS, { files: { [shard(1)]: ggufOf(), [shard(2)]: ggufOf() } });
  const found = async (link) =>
    (await compareQuants(services, ADMIN, { url: MODEL, links: [link] })).plan.errands.map(({ quant }) => [
      quant.label,
      quant.dir,
      quant.files.length,
    ]);
  expect(await found(THEIRS)).toEqual([
    ['Q4_K_M', undefined, 1],
    ['Q8_0', 'big/Q8_0', 2],
  ]);
  for (const end of [':Q8_0', '/tree/main/big/Q8_0', `/blob/main/${shard(1)}`])
    expect(await found(THEIRS + end)).toEqual([['Q8_0', 'big/Q8_0', 2]]);
});

test('a member whose variant another job has published meanwhile is refunded', async () => {
  const { hub, order, run, queue, accounts, runs } = await openServices();
  await order(ADMIN);
  await hub.addModel(MODEL, { files: TEMPLATE });
  await order(MEMBER);
  expect([await run(), runs, accounts.balanceOf(MEMBER.id)]).toEqual([['existing'], ['Q4_K_M'], 100]);
  expect(queue.state.ledger.map(({ amount }) => amount)).toEqual([-10, -10, 10]);
});

test('unpublishing a repo that lacks a corrected template retires it', async () => {
  const { services, hub, order, run } = await published();
  await hub.addModel(MODEL, { files: TEMPLATE });
  expect((await unpublish(services, ADMIN, { quant: OURS })).isRetired).toBe(true);
  await order(MEMBER);
  expect(await run()).toEqual(['published']);
});

test("an earlier release's repos for other profiles can go, beside the plain repo or with it", async () => {
  const { hub, order, run, queue, ours } = await published();
  const record = (repo) =>
    queue.change((state) => {
      const [job] = structuredClone(state.jobs);
      job.variants[0].result.repo = repo;
      state.jobs.push({ ...job, id: queue.nextJobId(), workKey: 'old' });
    });
  await record(`${OURS}-h8`);
  await order(MEMBER, { bpw: 'Q6_K' });
  expect(await run()).toEqual(['published']);

  await hub.addModel(MODEL, { files: newWeights() });
  await order(MEMBER).then(run);
  hub.deleteRepo(OURS);
  await order(MEMBER, { bpw: 'Q6_K' });
  expect([await run(), ours().length]).toEqual([['published'], 1]);
});

test('a repo that the command line published in private can be made public, and taken down', async () => {
  const [{ services, hub, order, run }, other] = [await openServices(), await openServices()];
  await order(ADMIN, { private: true }).then(run);
  const withoutJobs = { ...services, store: other.store, queue: other.queue };
  expect(await makePublic(withoutJobs, ADMIN, { quant: MODEL })).toEqual([OURS]);
  expect(JSON.parse(hub.repo(OURS).read('quantsmith-manifest.json')).source.unlisted).toBe(false);
  expect(await unpublish(withoutJobs, ADMIN, { quant: OURS })).toEqual({ id: OURS, isRetired: false });
});
