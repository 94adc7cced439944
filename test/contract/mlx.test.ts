import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { convertSource } from '../../src/formats/gguf/child/convert-source.js';
import { readHeader } from '../../src/formats/gguf/header-reader.js';
import { decodeToGguf } from '../../src/formats/mlx/child/decode.js';
import { encodeFloats } from '../../src/model/floats.js';
import { editedSample, valuesOf } from '../helpers/sample.js';
import { SAMPLE, startWorld } from '../helpers/world.js';
import { documentedFamilies, loadFamilies } from './families.js';
import { askPython, expectTable, pairsOf, quantFamilies, setUp } from './tools.js';

let settings;
beforeAll(async () => {
  settings = await setUp('mlx');
});
const ask = (...args) => askPython(settings.MLX_LM_PYTHON, 'mlx_quants.py', ...args);

async function tensorBytesOf(path) {
  return readFileSync(path).subarray((await readHeader(path)).dataStart);
}

test('mlx-lm loads every kind of file that we write, decodes the weights that we measured, and answers', async () => {
  const { dir, cli } = await startWorld({ gpus: 0, env: { MEASURE_TOKENS: '0' } });
  const inF16 = await editedSample(({ tensors }) => {
    for (const it of Object.values(tensors))
      Object.assign(it, { dtype: 'F16', data: encodeFloats(valuesOf(it), 'F16') });
  });
  const families = await loadFamilies();
  const orders = [
    [SAMPLE, '--bpw', '2,3,4.5,6,7,8', '--profile', 'fast'],
    [SAMPLE, '--bpw', '2.5,4,6'],
    [SAMPLE, '--bpw', '3.5', '--profile', 'quality', '--head-bits', '16'],
    [inF16, '--bpw', '5'],
    ...['Qwen 2.5', 'Qwen 3'].map((title) => [
      families.find((it) => it.title === title).modelDir,
      '--bpw',
      '5',
      '--profile',
      'fast',
    ]),
  ];
  const quants = [];
  for (const [at, order] of orders.entries()) {
    const { json, stderr } = await cli([
      'quant',
      ...order,
      '--format',
      'mlx',
      '--out',
      join(dir, `out-${at}`),
      '--json',
    ]);
    expect(json.ok, stderr).toBe(true);
    quants.push(...json.variants.map(({ path }) => path));
  }

  const schemes = quants.flatMap((it) =>
    Object.values(JSON.parse(readFileSync(join(it, 'config.json'), 'utf8')).quantization),
  );
  expect(new Set(schemes.map((it) => it.bits))).toEqual(new Set([undefined, 2, 3, 4, 5, 6, 8]));
  expect(new Set(schemes.map((it) => it.group_size))).toEqual(new Set([undefined, 32, 64, 128]));

  const replies = await ask('decode', ...quants.flatMap((it) => [it, `${it}-decoded`]));
  for (const quant of quants) {
    const [ours, theirs] = [`${quant}-ours.gguf`, `${quant}-theirs.gguf`];
    await decodeToGguf({ name: 'model', quantDir: quant, output: ours }, () => {});
    await convertSource({ name: 'model', sourceDir: `${quant}-decoded`, converted: theirs }, () => {});
    expect((await tensorBytesOf(ours)).equals(await tensorBytesOf(theirs)), quant).toBe(true);
    expect(replies[quant], quant).not.toBe('');
  }
  const { json } = await cli([
    'quant',
    SAMPLE,
    '--bpw',
    'mlx8',
    '--profile',
    'fast',
    '--prompt',
    'What is a quant?',
    '--out',
    join(dir, 'asked'),
    '--json',
  ]);
  expect(json.variants[0].reply.slice(0, replies[quants[5]].length)).toBe(replies[quants[5]]);
});

test("a bitrate is no larger than mlx-lm's own file, which can be compared with ours and is further from the source", async () => {
  const { dir, cli } = await startWorld({ gpus: 0 });
  const theirs = join(dir, 'theirs');
  const limit = await ask('convert', SAMPLE, theirs, '4');
  const ours = [];
  for (const profile of ['fast', 'auto']) {
    const { json } = await cli([
      'quant',
      SAMPLE,
      '--bpw',
      'mlx',
      '--profile',
      profile,
      '--out',
      join(dir, profile),
      '--json',
    ]);
    ours.push(json.variants[0]);
    expect(statSync(join(json.variants[0].path, 'model.safetensors')).size).toBeLessThanOrEqual(limit);
  }
  const { json } = await cli(['compare', SAMPLE, theirs, '--json']);
  expect(ours[1].kl).toBeLessThan(0.8 * json.quants[0].kl);
});

test('the table of families says what mlx-lm loads and runs as transformers does', async () => {
  const made = await quantFamilies(['--format', 'mlx', '--bpw', '8', '--profile', 'fast'], settings);
  expectTable('MLX', made, await ask('errors', ...pairsOf(made)));
  for (const { title, json } of made.filter(({ quantDir }) => quantDir)) {
    const ignoresWindow = json.warnings.some((it) => it.includes('sliding window'));
    const isUpstream = json.warnings.some((it) => it.includes('neither calibrated nor measured'));
    expect
      .soft(documentedFamilies('MLX').get(title), title)
      .toBe(ignoresWindow ? 'to its window' : isUpstream ? 'yes' : 'built in');
  }
});

test('a family that only mlx-lm converts is published as neither calibrated nor measured', async () => {
  const { sandbox, hub, quant, manifest } = await startWorld({ gpus: 0, env: settings });
  await hub.addModel('acme/Phi', { dir: (await loadFamilies()).find(({ title }) => title === 'Phi 3').modelDir });
  await sandbox.startBot();
  expect(await quant({ url: 'acme/Phi', bpw: '4.5', mac: 16 })).toContain('neither calibrated nor measured');
  await sandbox.result(1);

  const [variant] = manifest('Phi-mlx-4.50bpw').variants;
  expect(variant).toMatchObject({ recipe: { calRows: null }, measurement: { status: 'unmeasured' } });
  const { quantization } = JSON.parse(hub.repo('quantsmith/Phi-mlx-4.50bpw').read('config.json').toString());
  expect(quantization).toMatchObject({ lm_head: { bits: 4 }, 'model.layers.0.mlp.down_proj': { bits: 5 } });
  const card = hub.repo('quantsmith/Phi-mlx-4.50bpw').read('README.md').toString();
  expect(card).toMatch(/neither calibrated nor measured.*Only MLX itself runs/s);
});
