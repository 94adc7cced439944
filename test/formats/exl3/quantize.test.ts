import { cp, readFile, readdir, rename, rm, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { tinyModelFiles } from '../../helpers/models.js';
import { isAlive } from '../../helpers/processes.js';
import { engineWith, factsOf, publishedBytes, setUp } from './setup.js';

test.each(['1.4.1', '1.6.5'])('ExLlamaV3 %s makes a verified quant of the estimated size', async (version) => {
  const files = { ...tinyModelFiles({ shards: 2 }), 'README.md': 'theirs', LICENSE: 'text', 'modeling.py': 'code' };
  const { engine, task, progress, warnings, exllama } = await setUp({ version, files });
  expect(await engine.availability()).toEqual({ available: true, version: `ExLlamaV3 ${version}` });
  await engine.quantize(task);

  expect(await engine.verify(task)).toEqual({
    files: ['config.json', 'model.safetensors', 'quantization_config.json', 'tokenizer.json', 'tokenizer_config.json'],
    bitsPerWeight: 4,
  });
  const steps = ['preparing calibration', 'embeddings', 'layer 1/2', 'layer 2/2', 'normalization', 'output layer'];
  expect(progress.map((it) => it.detail)).toEqual([...steps, 'writing files', undefined]);
  expect(progress.at(-1).fraction).toBe(1);
  expect(warnings).toEqual([]);
  expect((await exllama.runs())[0].args.includes('-vb')).toBe(version === '1.6.5');

  const { outputBytes } = engine.estimate(await factsOf(task.sourceDir), task.recipe);
  expect(outputBytes / (await publishedBytes(engine, task))).toBeCloseTo(1, 1.5);
});

test('a resume repeats the whole command, on the chosen GPUs, and gives the same weights', async () => {
  const options = { gpus: 4, devices: [3, 1], recipe: { hq: true, bits: 3.5, headBits: 8, calRows: 128 } };
  const { engine, task, exllama, interrupt, progress } = await setUp(options);
  const first = await interrupt('shutdown');
  expect(isAlive(first.pid)).toBe(false);
  await writeFile(join(task.outDir, 'model-00001-of-00002.safetensors'), 'left by an earlier attempt');
  progress.length = 0;
  await engine.quantize(task);

  const second = (await exllama.runs())[1];
  expect(first.args.join(' ')).toContain('-b 3.5 -hb 8 -mb 4 -cr 128 -cc 2048 -ss 8192 -d 0,1 -vb 16 -hq');
  expect(second).toMatchObject({ args: [...first.args, '--resume'], resumedAt: 2, finished: true });
  expect(second.env).toMatchObject({ CUDA_VISIBLE_DEVICES: '3,1', CUDA_DEVICE_ORDER: 'PCI_BUS_ID' });
  expect(progress[1]).toMatchObject({ detail: 'layer 2/2', fraction: 0.38 });
  expect((await engine.verify(task)).bitsPerWeight).toBe(3.5);

  const straight = await setUp(options);
  await straight.engine.quantize(straight.task);
  const [resumed, expected] = await Promise.all(
    [task, straight.task].map((it) => readFile(join(it.outDir, 'model.safetensors'))),
  );
  expect(resumed.equals(expected)).toBe(true);
});

test.each(['shutdown', 'detach'])('work on the unmended source is not taken up after a %s', async (kind) => {
  const { engine, task, exllama, interrupt, dir } = await setUp();
  await interrupt(kind);
  const sourceDir = join(dir, 'working-copy');
  await cp(task.sourceDir, sourceDir, { recursive: true });
  await engine.quantize({ ...task, sourceDir });
  expect((await exllama.runs())[1]).toMatchObject({ resumedAt: null, finished: true });
});

test('a converter that was left running is adopted, with its progress', async () => {
  const { engine, task, exllama, interrupt, progress } = await setUp();
  const { pid } = await interrupt('detach');
  expect(isAlive(pid)).toBe(true);
  progress.length = 0;
  const adopted = engine.quantize(task);
  await vi.waitUntil(() => progress.at(-1)?.detail === 'layer 2/2', { timeout: 30_000, interval: 10 });
  await exllama.release();
  await adopted;
  expect(await exllama.runs()).toMatchObject([{ pid, finished: true }]);
  await engine.verify(task);
});

test('warnings about modules before the checkpoint are reported again after a resume', async () => {
  const { engine, task, interrupt, warnings } = await setUp();
  await interrupt('shutdown', [{ kind: 'warnings', atModule: 1 }]);
  warnings.length = 0;
  await engine.quantize(task);
  expect(warnings).toEqual([
    'Calibration met infinite or NaN activations, first at layer 1/2.',
    'Calibration rows were dropped for being infinite or NaN, first at layer 1/2.',
    'Some tensors had to be quantized without calibration, first at layer 1/2.',
  ]);
});

describe('what a crash left in the work folder', () => {
  const layer = (index) => `qtensors/model.layers.${index}.safetensors`;
  test.each([
    ['a kill between the two renames resumes', 2, (at) => rename(at('ckpt'), at('ckpt_new'))],
    ['only the previous checkpoint resumes from that', 1, (at) => rm(at('ckpt'), { recursive: true })],
    ['a half-written module after the checkpoint resumes', 2, (at) => writeFile(at(layer(1)), 'half')],
    ['a truncated module before the checkpoint starts afresh', null, (at) => truncate(at(layer(0)), 5000)],
    ['a missing module starts afresh', null, (at) => rm(at(layer(0)))],
    ['a truncated state starts afresh', null, (at) => truncate(at('ckpt/state.safetensors'), 100)],
    ['an empty args.json starts afresh', null, (at) => truncate(at('args.json'))],
    [
      'a checkpoint of another version starts afresh',
      null,
      (at) => writeFile(at('../../exllamav3/exllamav3/version.py'), '__version__ = "1.6.10"'),
    ],
  ])('%s', async (_, resumedAt, damage) => {
    const { engine, task, exllama, interrupt } = await setUp();
    await interrupt('shutdown');
    await damage((path) => join(task.workDir, 'convert', path));
    await engine.quantize(task);
    expect((await exllama.runs())[1]).toMatchObject({ resumedAt, finished: true });
    await engine.verify(task);
  });
});

describe('a failure is explained', () => {
  test.each([
    ['oom', '1.4.1', 'out_of_vram', 'give-up', 'The GPU ran out of memory at layer 2/2'],
    ['nan', '1.6.5', 'unstable_model', 'give-up', 'infinite or NaN at layer 2/2'],
    ['disk-full', '1.6.5', 'disk_full', 'pause', 'free some space'],
    ['segfault', '1.6.5', 'engine_crashed', 'retry', 'SIGSEGV'],
    ['exit-zero', '1.6.5', 'engine_crashed', 'retry', 'stopped early'],
  ])('%s on %s is %s', async (kind, version, code, next, words) => {
    const { engine, task, exllama } = await setUp({ version });
    await exllama.behave({ faults: [{ kind }] });
    await expect(engine.quantize(task)).rejects.toMatchObject({ code, next, message: expect.stringContaining(words) });
    expect(await readdir(task.workDir)).toContain('convert.log');
  });

  test('running out of video memory is retried when the GPU is shared', async () => {
    const { engine, task, exllama } = await setUp();
    await exllama.behave({ gpuShared: true, faults: [{ kind: 'oom' }] });
    await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'out_of_vram', next: 'retry' });
  });

  test('a converter that the system killed resumes with smaller shards', async () => {
    const { engine, task, exllama } = await setUp();
    await exllama.behave({ checkpointEveryModule: true, faults: [{ kind: 'killed', times: 1 }] });
    await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'out_of_ram', next: 'retry' });
    await engine.quantize(task);
    const { args, resumedAt } = (await exllama.runs())[1];
    expect([args[args.indexOf('-ss') + 1], resumedAt]).toEqual(['2048', 2]);
  });

  test.each([
    [{ bits: 9 }, 'engine_rejected'],
    [{ calRows: 350, calCols: 3072 }, 'calibration_too_large'],
  ])('the recipe %o is %s', async (recipe, code) => {
    const { engine, task } = await setUp({ recipe });
    await expect(engine.quantize(task)).rejects.toMatchObject({ code, next: 'give-up' });
  });

  test('a checkout older than the supported range is not offered, and pauses the queue', async () => {
    const { engine, task, exllama } = await setUp({ version: '0.0.43' });
    const words = expect.stringMatching(/0\.0\.43 is too old.*1\.4\.1 to 1\.6\.5/);
    expect(await engine.availability()).toEqual({
      available: false,
      summary: words,
      operatorAdvice: expect.stringContaining('check out'),
    });
    await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'engine_broken', next: 'pause', message: words });
    expect(await exllama.runs()).toEqual([]);
  });

  test('a missing Python pauses the queue', async () => {
    const { task, exllama, dir } = await setUp();
    const engine = engineWith({ dir: exllama.env.EXLLAMAV3_DIR, python: join(dir, 'python') });
    await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'engine_broken', next: 'pause' });
  });
});
