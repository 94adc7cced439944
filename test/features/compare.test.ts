import { readFile, readdir, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeRandomLlama } from '../../scripts/bench/random-llama.js';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

/** A GGUF as someone else might have made it, outside our own folder. */
async function theirs({ cli }, model, type) {
  const { json } = await cli(['quant', model, '--bpw', type, '--profile', 'fast', '--out', 'theirs', '--json']);
  return json.variants[0];
}

async function otherModel({ dir }, name, changes = {}) {
  const config = JSON.parse(await readFile(join(SAMPLE, 'config.json'), 'utf8'));
  await writeRandomLlama(join(dir, name), {
    layers: config.num_hidden_layers,
    vocabulary: config.vocab_size,
    ...changes,
  });
  return join(dir, name);
}

test('compare gives each quant its figure or its reason, in the order given', async () => {
  const world = await startWorld({ gpus: 0 });
  const good = await theirs(world, MODEL, 'Q4_K_M');
  const twin = await theirs(world, await otherModel(world, 'twin'), 'Q8_0');
  const larger = await theirs(world, await otherModel(world, 'larger', { vocabulary: 4096 }), 'Q8_0');
  const cut = join(world.dir, 'cut.gguf');
  await writeFile(cut, await readFile(good.path));
  await truncate(cut, good.bytes - 100_000);
  const given = [twin.path, good.path, './none.gguf', larger.path, cut];

  const { json, code } = await world.cli(['compare', MODEL, ...given, '--json']);
  expect([code, json.ok, json.model, json.quants.map(({ name }) => name)]).toEqual([0, true, MODEL, given]);
  expect(json.quants[1]).toEqual({
    name: good.path,
    bytes: good.bytes,
    kl: good.kl,
    klError: good.measurement.klError,
    error: null,
  });
  expect(json.quants.map(({ kl, error }) => (kl === null ? error.message : 'measured'))).toEqual(
    [/weights differ/, /measured/, /no file/, /vocabulary has 4096/, /whole/].map((it) => expect.stringMatching(it)),
  );
  expect((await readFile(json.chart)).toString('latin1', 1, 4)).toBe('PNG');
  expect(await readdir(join(world.dir, 'workspace/local'))).toEqual([]);
});

test("/compare is a job that publishes nothing, refunds a misfit, and says when someone's file is better", async () => {
  const world = await startWorld({ gpus: 0 });
  const { sandbox, hub, member, quant, say, balances } = world;
  const bytesOf = async (...args) => readFile((await theirs(world, ...args)).path);
  const files = {
    'Sample-Q4_K_M.gguf': await bytesOf(MODEL, 'Q4_K_M'),
    'Sample-Q8_0.gguf': await bytesOf(await otherModel(world, 'twin'), 'Q8_0'),
    'mmproj-f16.gguf': 'no model',
  };
  await hub.addModel('bob/Sample-GGUF', { files });
  await sandbox.startBot();
  await quant({ bpw: 'Q4_1', profile: 'fast' });
  await sandbox.result(1);
  const commits = () => hub.repoIds().map((id) => hub.repo(id).commits.length);
  const before = commits();

  expect(await say(member, 'compare', { url: MODEL, quants: 'bob/Sample-GGUF:Q2_K' })).toMatch(
    /It has Q4_K_M, Q8_0\. No EXP/,
  );
  expect(await say(member, 'compare', { url: MODEL, quants: 'bob/Sample-GGUF' })).toContain('costs 10 EXP');
  const result = await sandbox.result(2);
  expect(result.content).toContain('measured 1 of 2 quants. 5 EXP was refunded');
  expect(textOf(result)).toMatch(/not a quant of this model.*Q4_K_M is better than our Q4_1/s);
  expect(result.attachments.map(({ name }) => name)).toEqual(['comparison.png']);
  expect([commits(), await balances()]).toEqual([before, { [member.id]: 85 }]);
  expect(await say(member, 'compare', { url: MODEL, quants: 'bob/Sample-GGUF' })).toContain('and would again');
});

test("someone's EXL3 quant is measured where there is a GPU, and gets a reason elsewhere", async () => {
  const { cli } = await startWorld();
  const [made] = (await cli(['quant', MODEL, '--bpw', '3', '--out', 'theirs', '--json'])).json.variants;
  const compare = async (env) => (await cli(['compare', MODEL, made.path, '--json'], env)).json;
  expect((await compare()).quants).toMatchObject([{ kl: made.kl, error: null }]);
  expect(await compare({ EXLLAMAV3_DIR: '' })).toMatchObject({
    ok: false,
    quants: [{ kl: null, error: { code: 'engine_unavailable' } }],
  });
});
