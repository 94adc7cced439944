import { expect, test } from 'vitest';
import { MANIFEST, RELEASES, recorded, startWithOldRepos } from './release.js';

const commitsOn = (hub) => hub.repoIds().flatMap((id) => hub.repo(id).commits.map(({ sha }) => sha));

test('a request that the release has already published is free, and nothing is made', async () => {
  const { sandbox, hub, exllama, member, quant, say } = await startWithOldRepos();
  const before = commitsOn(hub);
  await sandbox.startBot();
  for (const [request, link] of [
    [{ format: 'gguf', bpw: 'Q8_0' }, /Sample-Q8_0\.gguf/],
    // The release did not calibrate, which is what `fast` asks for.
    [{ format: 'gguf', bpw: 'Q4_K_M', profile: 'fast' }, /Sample-Q4_K_M\.gguf/],
    [{ bpw: '4' }, /Sample-exl3-4\.00bpw(?!-)/],
    [{ bpw: '5', hq: true }, /Sample-exl3-5\.00bpw(?!-)/],
    [{ bpw: '4.5', optimize: true }, /Sample-exl3-4\.50bpw(?!-)/],
    [{ format: 'exl2', bpw: '4' }, /Sample-exl2-4\.00bpw(?!-)/],
  ]) {
    const reply = await quant(request);
    expect(reply).toMatch(/already published.*free/);
    expect(reply).toMatch(link);
  }
  expect(await say(member, 'score')).toContain('**100 EXP**');
  expect(await exllama.runs()).toEqual([]);
  expect(commitsOn(hub)).toEqual(before);
});

test("the release's static GGUF is to be replaced by a calibrated one, and not passed off as it", async () => {
  const { cli } = await startWithOldRepos();
  const { json } = await cli(['plan', 'acme/Sample', '--format', 'gguf', '--bpw', 'Q4_K_M', '--json']);
  expect(json.variants).toMatchObject([{ repo: 'quantsmith/Sample-GGUF', price: 10 }]);
});

test('a new GGUF type joins the old ones, and another recipe at an old bitrate gets a repo of its own', async () => {
  const { sandbox, hub, quant, manifest } = await startWithOldRepos();
  await sandbox.startBot();
  await quant({ format: 'gguf', bpw: 'Q5_K_M', profile: 'fast' });
  await quant({ bpw: '5' });
  for (const job of [1, 2]) expect((await sandbox.result(job)).content).toContain('is done');

  const { variants: old, ...heading } = recorded('hub/Sample-GGUF/main.json');
  const now = manifest('Sample-GGUF');
  expect(now).toMatchObject(heading);
  expect(now.variants.filter(({ recipe }) => recipe.label !== 'Q5_K_M')).toEqual(expect.arrayContaining(old));
  expect(now.variants).toHaveLength(3);
  const repo = hub.repo('quantsmith/Sample-GGUF');
  for (const file of ['Sample-Q8_0.gguf', 'Sample-Q5_K_M.gguf', 'Sample-Q4_K_M.gguf']) {
    expect(repo.files()).toContain(file);
    expect(repo.read('README.md').toString()).toContain(file);
  }

  expect(manifest('Sample-exl3-5.00bpw')).toEqual(recorded('hub/Sample-exl3-5.00bpw/main.json'));
  expect(manifest('Sample-exl3-5.00bpw-nohq').variants[0].recipe.hq).toBe(false);
});

test("the release's branches count as published, and a new branch joins them in the index", async () => {
  const { sandbox, hub, quant } = await startWithOldRepos({ HUB_LAYOUT: 'branches' });
  await sandbox.startBot();
  expect(await quant({ url: 'acme/Branched', bpw: '4 5' })).toMatch(
    /already published.*free.*tree\/4\.00bpw.*tree\/5\.00bpw/s,
  );
  expect(await quant({ url: 'acme/Branched', bpw: '6' })).toContain('costs 10 EXP');
  expect((await sandbox.result(1)).content).toContain('is done');

  const repo = hub.repo('quantsmith/Branched-exl3');
  expect(repo.read('README.md').toString()).toMatch(/tree\/4\.00bpw.*tree\/5\.00bpw.*tree\/6\.00bpw/s);
  for (const branch of ['main', '4.00bpw', '5.00bpw'])
    expect(JSON.parse(repo.read(MANIFEST, branch).toString())).toEqual(recorded(`hub/Branched-exl3/${branch}.json`));
});

test.each(RELEASES)('a better file in a repo of its own, as release %s placed it, stays free', async (release) => {
  const { hub, cli } = await startWithOldRepos({}, release);
  const { source, variants } = recorded('hub/Sample-GGUF/main.json', release);
  const recipe = {
    format: 'gguf',
    label: 'Q4_K_M',
    bits: 4,
    headBits: 6,
    calRows: 64,
    calCols: 512,
    measuredHead: true,
    reround: true,
    hq: false,
  };
  const manifest = {
    version: 1,
    source,
    variants: [{ ...variants[0], recipe, files: [{ path: 'Sample-Q4_K_M.gguf', sizeBytes: 1 }] }],
  };
  await hub.addModel('quantsmith/Sample-GGUF-cal64x512', {
    files: { [MANIFEST]: JSON.stringify(manifest), 'Sample-Q4_K_M.gguf': 'x' },
  });
  const { json } = await cli(['plan', 'acme/Sample', '--bpw', 'Q4_K_M', '--profile', 'quality', '--json']);
  expect(json.variants).toMatchObject([{ repo: 'quantsmith/Sample-GGUF-cal64x512', price: 0 }]);
});
