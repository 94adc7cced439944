import { readFile, readdir, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const noAccounts = { HF_TOKEN: '', BOT_TOKEN: '', GUILD_ID: '', CLIENT_ID: '' };

test('plan needs no engine and no token, and a missing engine is only a warning', async () => {
  const { cli, revision, dir } = await startWorld({ gpus: 0 });
  const { code, json } = await cli(['plan', MODEL, '--bpw', '3.5,4.5,5', '--json'], noAccounts);
  expect(code).toBe(0);
  expect(json).toMatchObject({ ok: true, model: MODEL, revision, parameters: 1_705_216 });
  expect(json.warnings).toEqual([expect.stringContaining('EXL3 cannot be made here')]);
  expect(json.variants).toMatchObject([
    { label: '3.50bpw', headBits: 6, calRows: 200, calCols: 2048, repo: 'Sample-exl3-3.50bpw', price: 10 },
    { label: '4.50bpw', headBits: 6, calRows: 250, calCols: 2048 },
    { label: '5.00bpw', headBits: 8, calRows: 300, calCols: 2560 },
  ]);
  expect(await readdir(dir)).not.toContain('workspace');
});

test('quant makes a local folder into GGUF under --out, once, and publishes nothing', async () => {
  const { cli, hub, dir } = await startWorld({ gpus: 0 });
  const args = ['quant', SAMPLE, '--format', 'GGUF', '--bpw', '4', '--profile', 'fast', '--out', 'made', '--json'];
  const { code, json, stderr } = await cli(args, noAccounts);
  const path = join(dir, 'made/sample-model-GGUF/sample-model-Q4_K_M.gguf');
  expect(code).toBe(0);
  expect(json).toMatchObject({
    ok: true,
    revision: null,
    variants: [{ status: 'done', path, url: null, calRows: null }],
  });
  expect(json.variants[0].bytes).toBe((await stat(path)).size);
  expect(Math.abs(json.variants[0].estimatedBytes / json.variants[0].bytes - 1)).toBeLessThan(0.02);
  expect(stderr).toContain('Q4_K_M  quantize');
  expect(stderr).not.toMatch(/download|publish/);
  expect(await readFile(join(path, '../README.md'), 'utf8')).toContain('license: cc0-1.0');
  expect(json.variants[0]).toMatchObject({ kl: expect.closeTo(0.002, 2), perplexity: expect.any(Number) });
  expect(hub.requests.filter(({ path }) => !path.includes('wikitext'))).toEqual([]);
  expect((await cli(args, noAccounts)).json.variants).toMatchObject([{ status: 'existing', path }]);
});

test('quant --upload publishes, and a failed variant makes the exit code 1', async () => {
  const { cli, hub, exllama, dir } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'oom', bits: 5 }] });
  const { code, json } = await cli(['quant', MODEL, '--bpw', '4 5', '--head-bits', '8', '--upload', '--json']);
  expect(code).toBe(1);
  expect(json).toMatchObject({ ok: false, error: { code: 'out_of_vram' } });
  expect(json.variants).toMatchObject([
    {
      status: 'published',
      headBits: 8,
      url: `${hub.url}/quantsmith/Sample-exl3-4.00bpw`,
      path: join(dir, 'quants/Sample-exl3-4.00bpw'),
    },
    { status: 'failed', path: null, bytes: null, url: null, kl: null, perplexity: null },
  ]);
});

test('quant --upload sends what an earlier run made, optimized or not, without making it again', async () => {
  const { cli, hub, exllama, dir } = await startWorld();
  await hub.addModel(MODEL, { files: { LICENSE: 'Be kind.' } });
  const args = ['quant', MODEL, '--bpw', '4 4.5', '--optimize', '--json'];
  const made = (await cli(args)).json.variants;
  const scripts = async () => (await exllama.runs()).map(({ script }) => script);
  expect(await scripts()).toEqual(['convert', 'convert', 'measure', 'optimize']);

  const { json } = await cli([...args, '--upload']);
  expect(json.variants).toMatchObject(made.map(({ kl, path }) => ({ status: 'published', kl, path })));
  expect(await scripts()).toHaveLength(4);
  for (const file of ['LICENSE', 'model.safetensors']) {
    const local = await readFile(join(dir, 'quants/Sample-exl3-4.50bpw', file));
    expect(hub.repo('quantsmith/Sample-exl3-4.50bpw').read(file).equals(local)).toBe(true);
  }
});

test('a refusal and bad usage exit 2, as JSON when asked', async () => {
  const { cli } = await startWorld({ gpus: 0 });
  const cases = {
    engine_unavailable: ['quant', MODEL],
    model_not_found: ['plan', './nowhere'],
    bad_usage: ['plan', MODEL, '--format', 'zip'],
    invalid_option: ['quant', SAMPLE, '--format', 'gguf', '--out', join(SAMPLE, 'config.json/below')],
    no_data: ['audit'],
  };
  for (const [expected, args] of Object.entries(cases)) {
    const { code, json } = await cli([...args, '--json']);
    expect({ code, json }).toEqual({
      code: 2,
      json: { ok: false, error: { code: expected, message: expect.any(String) } },
    });
  }
});

test('advice on the command line names flags, and a missing folder', async () => {
  const { cli } = await startWorld({ gpus: 0 });
  const [unavailable, mistyped] = await Promise.all([cli(['quant', SAMPLE]), cli(['plan', 'mine/smaple'])]);
  expect(unavailable.stderr).toContain('Try --format gguf instead.');
  expect(mistyped.stderr).toContain('There is no folder mine/smaple here either.');
});

test('start reports every bad setting at once, from .env and the environment alike', async () => {
  const { cli, dir } = await startWorld({ gpus: 0 });
  await writeFile(join(dir, '.env'), 'CONCURRENT_JOBS=two\n');
  const { code, stderr } = await cli(['start'], { BOT_TOKEN: '', LOG_LEVEL: 'loud' });
  expect(code).toBe(2);
  expect(stderr).toMatch(/BOT_TOKEN is not set\n.*CONCURRENT_JOBS must be a whole number.*\n.*LOG_LEVEL must be/);
});

test('doctor passes a sound set-up, and says how to fix a broken one', async () => {
  const { cli, hub } = await startWorld({ gpus: 0 });
  const sound = await cli(['doctor']);
  expect(sound.stdout).toMatch(/✓ Discord.*\n✓ Hugging Face: signed in as quantsmith/);
  expect(sound.code).toBe(0);

  const broken = await cli(['doctor'], { GUILD_ID: '42', HF_TOKEN: hub.addToken({ role: 'read' }) });
  expect(broken.stdout).toMatch(/✗ Discord.*\n +Invite it: https.*\n✗ Hugging Face: HF_TOKEN cannot publish/);
  expect(broken.code).toBe(1);
});

test('audit prints balances beside a running bot, and fails on a ledger that was tampered with', async () => {
  const { sandbox, cli, dir, member, admin, quant, say } = await startWorld();
  const bot = await sandbox.startBot();
  await say(admin, 'pause');
  await quant({ bpw: '4' });
  expect((await cli(['audit', '--json'])).json).toEqual({
    ok: true,
    members: { [member.id]: { balance: 90, earned: 0 } },
  });

  await bot.stop();
  const path = join(dir, 'data/queue.json');
  await writeFile(path, JSON.stringify({ ...JSON.parse(await readFile(path, 'utf8')), ledger: [] }));
  const { code, stdout } = await cli(['audit']);
  expect(stdout).toContain('Job 1, 4.00bpw (waiting): its charge is 0 and should be 10.');
  expect(code).toBe(1);
});
