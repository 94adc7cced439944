// The first table of docs/security.md: every rule against every operation.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { announcementView } from '../../src/discord/views/result.js';
import { awaitsApproval } from '../../src/jobs/transitions.js';
import { block } from '../../src/operations/block.js';
import { bumpJob } from '../../src/operations/bump-job.js';
import { cancelJob } from '../../src/operations/cancel-job.js';
import { listQuantsToChatWith } from '../../src/operations/chat-with-quant.js';
import { checkHealth } from '../../src/operations/check-health.js';
import { compareQuants } from '../../src/operations/compare-quants.js';
import { decideJob } from '../../src/operations/decide-job.js';
import { earnExp } from '../../src/operations/earn-exp.js';
import { estimateQuants } from '../../src/operations/estimate-quants.js';
import { giveExp } from '../../src/operations/give-exp.js';
import { makePublic } from '../../src/operations/make-public.js';
import { manageCache } from '../../src/operations/manage-cache.js';
import { createToken } from '../../src/operations/manage-tokens.js';
import { orderQuants } from '../../src/operations/order-quants.js';
import { pauseQueue } from '../../src/operations/pause-queue.js';
import { previewOrder } from '../../src/operations/preview-order.js';
import { refreshQuants } from '../../src/operations/refresh-quants.js';
import { resumeQueue } from '../../src/operations/resume-queue.js';
import { retryJob } from '../../src/operations/retry-job.js';
import { searchQuants } from '../../src/operations/search-quants.js';
import { setNote } from '../../src/operations/set-note.js';
import { RateLimiter } from '../../src/operations/shared/rate-limiter.js';
import { showDiagnostics } from '../../src/operations/show-diagnostics.js';
import { showFailureLog } from '../../src/operations/show-failure-log.js';
import { showHistory } from '../../src/operations/show-history.js';
import { showJob } from '../../src/operations/show-job.js';
import { showLeaderboard } from '../../src/operations/show-leaderboard.js';
import { showModel } from '../../src/operations/show-model.js';
import { showOffer } from '../../src/operations/show-offer.js';
import { showQueue } from '../../src/operations/show-queue.js';
import { showScore } from '../../src/operations/show-score.js';
import { showUsage } from '../../src/operations/show-usage.js';
import { createSignInLink } from '../../src/operations/sign-in.js';
import { suggestJobs, suggestRepos } from '../../src/operations/suggest.js';
import { tryQuants } from '../../src/operations/try-quants.js';
import { unblock } from '../../src/operations/unblock.js';
import { unpublish } from '../../src/operations/unpublish.js';
import { unwatch } from '../../src/operations/unwatch.js';
import { watch } from '../../src/operations/watch.js';
import { Refusal, keepRefusal } from '../../src/support/errors.js';
import { packagePath } from '../../src/support/package.js';
import { adapterFiles } from '../helpers/adapters.js';
import { MODEL, SAMPLE } from '../helpers/world.js';
import { ADMIN, MEMBER, OTHER, OURS, THEIRS, ggufOf, openServices } from './setup.js';

const venue = { channelIds: ['1'], open: async () => ({ id: '1', takesThreads: true }) };

/** By file. Job 1 has published a quant of the model, and job 2 is the member's and waits. */
const OPERATIONS = {
  'order-quants': (s, actor) => orderQuants(s, actor, { url: MODEL, request: { bpw: 'Q6_K', profile: 'fast' }, venue }),
  'compare-quants': (s, actor) => compareQuants(s, actor, { url: MODEL, links: [THEIRS], venue }),
  'try-quants': (s, actor) => tryQuants(s, actor, { jobId: 1, activity: 'speed test', venue }),
  'estimate-quants': (s, actor) => estimateQuants(s, actor, { url: MODEL, bpw: 'Q6_K' }),
  'check-health': checkHealth,
  'refresh-quants': (s, actor) => refreshQuants(s, actor, { url: MODEL, venue }),
  'search-quants': (s, actor) => searchQuants(s, actor, { page: 0 }),
  'preview-order': async (s, actor) => {
    const { refusal } = await previewOrder(s, actor, { url: MODEL, request: { bpw: 'Q6_K', profile: 'fast' }, venue });
    if (refusal) throw refusal;
  },
  'show-model': (s, actor) => showModel(s, actor, { modelId: MODEL }),
  'chat-with-quant': listQuantsToChatWith,
  'show-job': (s, actor) => showJob(s, actor, { jobId: 1 }),
  'sign-in': (s, actor) => createSignInLink(s, actor, { venue }),
  'manage-tokens': (s, actor) => createToken(s, actor, { venue }),
  'cancel-job': (s, actor) => cancelJob(s, actor, { jobId: 2, maxForfeit: -1 }),
  'show-queue': showQueue,
  'show-history': (s, actor) => showHistory(s, actor, { page: 0 }),
  'show-score': (s, actor) => showScore(s, actor, {}),
  'show-leaderboard': (s, actor) => showLeaderboard(s, actor, { by: 'exp' }),
  'show-offer': showOffer,
  'earn-exp': (s, actor) => earnExp(s, actor.id, { channelIds: [] }),
  suggest: (s, actor) => suggestJobs(s, actor, 'cancel'),
};
const FOR_ADMINS = {
  'decide-job': (s, actor) => decideJob(s, actor, { jobId: 2, approves: true }),
  'bump-job': (s, actor) => bumpJob(s, actor, { jobId: 2 }),
  'retry-job': (s, actor) => retryJob(s, actor, { jobId: 1 }),
  'pause-queue': (s, actor) => pauseQueue(s, actor, {}),
  block: (s, actor) => block(s, actor, { owner: 'spam' }),
  unblock: (s, actor) => unblock(s, actor, { owner: 'spam' }),
  unpublish: (s, actor) => unpublish(s, actor, { quant: OURS }),
  'make-public': (s, actor) => makePublic(s, actor, { quant: OURS }),
  'set-note': (s, actor) => setNote(s, actor, { url: MODEL }),
  watch: (s, actor) => watch(s, actor, { owner: 'acme', request: {} }),
  unwatch: (s, actor) => unwatch(s, actor, { owner: 'acme' }),
  'give-exp': (s, actor) => giveExp(s, actor, { key: 'k', memberId: 'ann', amount: 1, reason: '' }),
  'manage-cache': (s, actor) => manageCache(s, actor, { action: 'status' }),
  'show-diagnostics': showDiagnostics,
  'show-usage': showUsage,
  'show-failure-log': (s, actor) => showFailureLog(s, actor, { jobId: 1, label: 'Q4_K_M' }),
  'resume-queue': resumeQueue,
};
const ALL = { ...OPERATIONS, ...FOR_ADMINS };
const [ORDER, COMPARE, TRY, ESTIMATE, HEALTH, REFRESH, SEARCH, PREVIEW, MODEL_PAGE, CHAT_LIST] =
  Object.keys(OPERATIONS);

const set = (changes) => (world) => Object.assign(world.services.settings, changes);
const blocking = (target) => (world) =>
  world.queue.change((state) => void (state.blocks = [{ ...target, by: 'admin', at: 1 }]));

/** What brings the rule into play, the code of its refusal, and where it refuses a member and an admin. */
const RULES = {
  'nothing special': [() => {}, undefined, [], []],
  'a role is needed': [set({ QUANT_ROLE_IDS: ['7'] }), 'role_needed', [ORDER, COMPARE, REFRESH], []],
  'a channel is needed': [set({ QUANT_CHANNEL_IDS: ['7'] }), 'channel_needed', [ORDER, COMPARE, REFRESH], []],
  "the member's Hub requests are spent": [
    ({ services }) => (services.hubAllowance = new RateLimiter(1)).spend(MEMBER.id),
    'slow_down',
    [ORDER, COMPARE, TRY, ESTIMATE, HEALTH, REFRESH, SEARCH, MODEL_PAGE, CHAT_LIST],
    [],
  ],
  'the member is blocked': [blocking({ kind: 'member', id: MEMBER.id }), 'blocked', [ORDER, COMPARE, TRY, REFRESH], []],
  'the model is blocked': [blocking({ kind: 'model', id: 'acme/sample' }), 'blocked', [ORDER, COMPARE, TRY, REFRESH]],
  "the model's owner is blocked": [blocking({ kind: 'owner', id: 'acme' }), 'blocked', [ORDER, COMPARE, TRY, REFRESH]],
  "a compared quant's owner is blocked": [blocking({ kind: 'owner', id: 'them' }), 'blocked', [COMPARE]],
  'the model is private': [
    ({ hub }) => hub.addModel(MODEL, { private: true }),
    'private_model',
    [ORDER, COMPARE, ESTIMATE, REFRESH],
    [],
  ],
  'a compared quant is private': [({ hub }) => hub.addModel(THEIRS, { private: true }), 'private_model', [COMPARE], []],
  'our repo is deleted': [({ hub }) => hub.deleteRepo(OURS), 'taken_down', [ORDER, TRY]],
  'the model is too large': [set({ MAX_PARAMETERS_BILLIONS: 1e-6 }), 'too_many_parameters', [ORDER, COMPARE, ESTIMATE]],
  'the disk is short': [({ capacity }) => (capacity.diskBytes = 1), 'not_enough_disk', [ORDER, COMPARE]],
  'the member has a job open, which is the limit': [
    set({ MAX_OPEN_JOBS_PER_MEMBER: 1 }),
    'too_many_jobs',
    [ORDER, COMPARE],
    [],
  ],
  'it costs more than the balance': [set({ EXP_PER_VARIANT: 1000 }), 'not_enough_exp', [ORDER, COMPARE]],
  'it costs more than a day allows': [set({ EXP_DAILY_SPEND_CAP: 1 }), 'daily_spend_cap', [ORDER, COMPARE]],
  'trying is off': [set({ TRY_MAX_TURNS: 0 }), 'try_off', [TRY]],
};

async function usedServices() {
  const world = await openServices({ WEB_URL: 'http://localhost' });
  await world.order(OTHER);
  await world.run();
  await world.order(MEMBER, { bpw: 'Q5_K_M' });
  return world;
}

/** The code of each refusal. What an operation has queued is taken back, so that the next meets the same state. */
async function refusalsOf({ services, queue }, actor, operations) {
  const codes = {};
  for (const [name, operation] of Object.entries(operations)) {
    const { jobs, ledger } = structuredClone(queue.state);
    const result = await (async () => operation(services, actor))().catch(keepRefusal);
    if (result instanceof Refusal) codes[name] = result.code;
    if (result?.job) await queue.change((state) => void Object.assign(state, { jobs, ledger }));
  }
  return codes;
}

/** A preview refuses wherever its order would. */
const each = (names, code) =>
  Object.fromEntries(names.flatMap((name) => (name === ORDER ? [ORDER, PREVIEW] : name)).map((name) => [name, code]));

test('the table has every operation', () => {
  const files = readdirSync(packagePath('src/operations')).filter((name) => /(?<!^(actor|services))\.ts$/.test(name));
  expect(Object.keys(ALL).sort()).toEqual(files.map((name) => name.replace('.ts', '')).sort());
});

test.each(Object.keys(RULES))('where %s, just the operations that the rule covers refuse', async (rule) => {
  const [arrange, code, forMembers, forAdmins = forMembers] = RULES[rule];
  const world = await usedServices();
  await arrange(world);
  // Its public quants no longer follow a model that is private, and a deleted repo leaves none.
  const gone =
    ['private_model', 'taken_down'].includes(code) && rule !== 'a compared quant is private'
      ? { [REFRESH]: 'nothing_published', ...(code === 'taken_down' && { [MODEL_PAGE]: 'no_such_model' }) }
      : {};
  expect(await refusalsOf(world, MEMBER, ALL)).toEqual({
    ...gone,
    ...each(forMembers, code),
    ...each(Object.keys(FOR_ADMINS), 'admin_only'),
  });
  expect(await refusalsOf(world, ADMIN, OPERATIONS)).toEqual({ ...gone, ...each(forAdmins, code) });
});

test('an admin may use every operation, and another member may not cancel, set head bits or see suggestions', async () => {
  const world = await usedServices();
  const { services, order } = world;
  expect(await refusalsOf(world, OTHER, OPERATIONS)).toEqual({ 'cancel-job': 'not_your_job' });
  await expect(order(OTHER, { headBits: 8 })).rejects.toMatchObject({ code: 'admin_only' });
  const suggested = (actor) => [suggestJobs(services, actor, 'bump').length, suggestRepos(services, actor)];
  expect([suggested(MEMBER), suggested(ADMIN)]).toEqual([
    [0, []],
    [1, [OURS]],
  ]);
  expect(await refusalsOf(world, ADMIN, FOR_ADMINS)).toEqual({
    'decide-job': 'nothing_to_approve',
    'make-public': 'not_unlisted',
    'retry-job': 'nothing_to_retry',
    'show-failure-log': 'no_such_log',
  });
});

test("no refusal quotes a private repo's files or config to a member", async () => {
  const { services, hub, order } = await openServices();
  const adapter = (base) => ({
    'adapter_config.json': JSON.stringify({ peft_type: 'LORA', r: 2, lora_alpha: 4, base_model_name_or_path: base }),
  });
  await hub.addModel('acme/Quants', { private: true, files: { 'hidden-Q8_0.gguf': 'x' } });
  await hub.addModel('acme/Adapter', { private: true, files: adapter('/hidden/path') });
  await hub.addModel('acme/Base', {
    private: true,
    files: { 'config.json': '{"quantization_config":{"quant_method":"hidden"}}' },
  });
  await hub.addModel('acme/Open', { files: adapter('acme/Base') });
  const asked = [
    () => compareQuants(services, MEMBER, { url: MODEL, links: ['acme/Quants:Q2_K'] }),
    () => compareQuants(services, MEMBER, { url: 'acme/Adapter', links: [THEIRS] }),
    () => estimateQuants(services, MEMBER, { url: 'acme/Adapter' }),
    () => order(MEMBER, {}, 'acme/Adapter'),
    () => order(MEMBER, {}, 'acme/Open'),
    () => order(MEMBER, { base: 'acme/Base' }, 'acme/Open'),
  ];
  for (const ask of asked) await expect(ask()).rejects.toMatchObject({ code: 'private_model' });
  expect(hub.requests.filter(({ path }) => /(Quants|Adapter|Base)\/resolve/.test(path))).toEqual([]);
});

test('lists name a private model only to an admin, and a member cannot try it', async () => {
  const { services, hub, order, run } = await openServices();
  await hub.addModel('acme/Hidden', { dir: SAMPLE, private: true });
  await order(ADMIN, {}, 'acme/Hidden');
  expect(JSON.stringify(showQueue(services))).not.toContain('Hidden');
  await run();
  const history = async (actor) => JSON.stringify(await showHistory(services, actor, { memberId: ADMIN.id, page: 0 }));
  expect([await history(MEMBER), await history(ADMIN)].map((it) => it.includes('Hidden'))).toEqual([false, true]);
  await expect(tryQuants(services, MEMBER, { jobId: 1, activity: 'speed test' })).rejects.toMatchObject({
    code: 'private_model',
  });
});

test.each([
  ['junk', Buffer.alloc(4096, 'x'), /not a GGUF/],
  [
    'a header that goes on in junk',
    Buffer.concat([ggufOf().subarray(0, 24), Buffer.alloc(4096, 'x')]),
    /header is damaged/,
  ],
  ['cut short', ggufOf(4096).subarray(0, -100), /ends before its last tensor/],
  ['padded', Buffer.concat([ggufOf(), Buffer.alloc(2 ** 20)]), /larger than its header says/],
  ['far larger than the model', ggufOf(80 * 2 ** 20), /too large for a model of/],
])('a file to compare that is %s is refused before it is downloaded', async (_, bytes, message) => {
  const { services, hub, accounts } = await openServices();
  await hub.addModel(THEIRS, { files: { 'Sample-Q4_K_M.gguf': bytes } });
  await expect(compareQuants(services, MEMBER, { url: MODEL, links: [THEIRS] })).rejects.toThrow(message);
  expect(accounts.balanceOf(MEMBER.id)).toBe(100);
});

test('a comparison needs room for the compared file too', async () => {
  const { services, hub, capacity } = await openServices();
  const compare = () => compareQuants(services, MEMBER, { url: MODEL, links: [THEIRS] });
  capacity.diskBytes = (await compare()).plan.errands[0].diskBytes + 1000;
  await hub.addModel(THEIRS, { files: { 'Sample-Q4_K_M.gguf': ggufOf(4096) } });
  await expect(compare()).rejects.toMatchObject({ code: 'not_enough_disk' });
});

test("a merge into a base of a member's choosing is named after that base, and leaves the adapter's name alone", async () => {
  const { hub, order } = await openServices();
  await hub.addModel('ann/Tuned', { files: adapterFiles({ base_model_name_or_path: MODEL }) });
  await hub.addModel('eve/Sample', { dir: SAMPLE, files: { 'generation_config.json': '{}' } });
  const repoOf = async (request) => (await order(MEMBER, request, 'ann/Tuned')).plan.variants[0].repo;
  expect(await repoOf({ base: 'eve/Sample' })).toBe('quantsmith/eve_Sample-with-Tuned-GGUF');
  for (const request of [{}, { base: MODEL }]) expect(await repoOf(request)).toBe('quantsmith/Tuned-GGUF');
});

test("a merge into another base is not announced as the adapter's, and lifts no takedown of it", async () => {
  const { services, hub, queue, order, run } = await openServices();
  await hub.addModel('ann/Tuned', { files: adapterFiles({ base_model_name_or_path: MODEL }) });
  await hub.addModel('eve/Sample', { dir: SAMPLE });
  await order(MEMBER, { base: 'eve/Sample' }, 'ann/Tuned');
  expect(await run()).toEqual(['published']);
  expect(announcementView(queue.state.jobs[0]).content).toContain('**eve/Sample with ann/Tuned**');

  await order(MEMBER, {}, 'ann/Tuned');
  await run();
  await unpublish(services, ADMIN, { quant: 'quantsmith/Tuned-GGUF' });
  await expect(order(MEMBER, { base: 'eve/Sample', bpw: 'Q6_K' }, 'ann/Tuned')).rejects.toMatchObject({
    code: 'taken_down',
  });
});

test('an admin who orders all of a job that awaits approval approves it, and a part of one does not', async () => {
  const { hub, order, queue } = await openServices();
  await hub.addModel(MODEL, { gated: true, granted: true });
  await order(MEMBER, { bpw: 'Q4_K_M Q6_K' });
  for (const [actor, bpw, waits] of [
    [OTHER, 'Q4_K_M Q6_K', true],
    [ADMIN, 'Q6_K', true],
    [ADMIN, 'Q4_K_M Q6_K', false],
  ]) {
    expect((await order(actor, { bpw })).job).toBeUndefined();
    expect(awaitsApproval(queue.openJob(1))).toBe(waits);
  }
});

test("an admin's retry obeys a block", async () => {
  const { services, order } = await openServices();
  await order(MEMBER);
  expect((await block(services, ADMIN, { owner: 'acme' })).cancelled).toEqual([1]);
  await expect(retryJob(services, ADMIN, { jobId: 1 })).rejects.toMatchObject({ code: 'blocked' });
});
