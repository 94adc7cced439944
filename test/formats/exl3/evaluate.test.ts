import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Interruption } from '../../../src/support/errors.js';
import { packagePath } from '../../../src/support/package.js';
import { writeFiles } from '../../helpers/models.js';
import { scratchDir } from '../../helpers/scratch.js';
import { LIMITS, engineWith, setUp } from './setup.js';

const EVALUATION = { textPath: packagePath('assets/evaluation.txt'), maxTokens: 1024 };

async function quantized(options) {
  const world = await setUp(options);
  await world.engine.quantize(world.task);
  world.progress.length = 0;
  return world;
}

/** An engine whose interpreter is this shell script. It gets the request's path as $3 and the answer's as $4. */
async function scripted(script, limits = LIMITS) {
  const { dir, exllama, task } = await setUp({ devices: [3, 1] });
  const python = join(dir, 'python');
  await writeFile(python, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return { engine: engineWith({ dir: exllama.env.EXLLAMAV3_DIR, python, limits }), task, exllama };
}

test('a variant is measured with progress, and answers a prompt, without counting as a conversion', async () => {
  const { engine, task, progress, exllama } = await quantized();
  const scores = await engine.runtime.measure(task, EVALUATION);
  expect(scores).toMatchObject({ kl: 0.02, sourcePerplexity: 7.5, tokens: 1022 });
  expect(progress.map((it) => it.fraction)).toEqual([0.5, 1]);
  expect(await engine.runtime.reply(task, 'Ünï "$HOME"\n--help', 50)).toContain('Ünï "$HOME"\n--help');
  expect(await exllama.runs()).toHaveLength(1);
});

test('a crash is a failure, output that is not finite is NaN, and neither outlasts its run', async () => {
  const { engine, task, exllama } = await quantized({ recipe: { bits: 4.37 } });
  const faults = ['measure-crash', 'non-finite'].map((kind) => ({ kind, bits: 4.37, times: 1 }));
  await exllama.behave({ faults: [...faults, { kind: 'ruined', times: 2 }] });
  await expect(engine.runtime.measure(task, EVALUATION)).rejects.toMatchObject({
    code: 'measure_failed',
    message: expect.stringContaining('illegal memory access'),
  });
  expect(await engine.runtime.measure(task, EVALUATION)).toMatchObject({ kl: NaN, perplexity: NaN, top1: NaN });
  expect((await engine.runtime.measure(task, EVALUATION)).kl).toBeGreaterThan(5);
  expect((await engine.runtime.measure(task, EVALUATION)).kl).toBeLessThan(0.02);
});

test.each([
  ['echo "torch.OutOfMemoryError: CUDA out of memory."; exit 1', 'the GPU ran out of memory'],
  ['echo "OSError: no /srv/bot/work/x.json"; exit 1', 'ExLlamaV3 failed (OSError: no x.json)'],
  ['echo "MemoryError: no room"; exit 1', 'ExLlamaV3 failed (MemoryError: no room)', 'retry'],
  ['kill -KILL $$', 'it was killed, most likely for lack of system memory', 'retry'],
  [`echo '{"value": {"kl": 0}}' > "$4"`, 'ExLlamaV3 stopped without an answer (exit code 0)'],
  [`echo '{"reason": "the evaluation text is too short"}' > "$4"`, 'the evaluation text is too short'],
])('the helper `%s` is explained in one sentence', async (script, why, next = 'give-up') => {
  const { engine, task } = await scripted(script);
  const failure = { code: 'measure_failed', next, message: `The measurement could not run: ${why}.` };
  await expect(engine.runtime.measure(task, EVALUATION)).rejects.toMatchObject(failure);
});

test('a silent helper is stopped, and a missing text is named', async () => {
  const { engine, task } = await scripted('exec sleep 60', { ...LIMITS, stallMs: 1 });
  await expect(engine.runtime.reply(task, 'Hi', 5)).rejects.toThrow('could not answer: it took too long');
  await expect(engine.runtime.measure(task, { ...EVALUATION, textPath: join(task.workDir, 'no') })).rejects.toThrow(
    'missing',
  );
});

test("the helper gets the task's GPUs and the checkout, and the prompt is not on its command line", async () => {
  const { engine, task, exllama } = await scripted(
    `echo "{\\"value\\": \\"$CUDA_VISIBLE_DEVICES $PYTHONPATH $*\\"}" > "$4"`,
  );
  const seen = await engine.runtime.reply(task, 'Private words', 5);
  expect(seen).toContain(`3,1 ${exllama.env.EXLLAMAV3_DIR} -B `);
  expect(seen).not.toContain('Private');
});

test.each([
  ['the same', 'Hi', 1],
  ['another', 'Bye', 2],
])('a helper that was left running is adopted only for its own request: %s', async (_, prompt, starts) => {
  const wait = 'until [ -e go ] || [ ! -e starts ]; do sleep 0.01; done';
  const { engine, task } = await scripted(`echo >> starts; echo progress 1/2; ${wait}; echo '{"value": "ok"}' > "$4"`);
  const controller = new AbortController();
  const detaching = {
    ...task,
    signal: controller.signal,
    onProgress: () => controller.abort(new Interruption('detach')),
  };
  await expect(engine.runtime.reply(detaching, 'Hi', 5)).rejects.toBeInstanceOf(Interruption);

  const releasing = { ...task, onProgress: () => void writeFile(join(task.workDir, 'go'), '') };
  expect(await engine.runtime.reply(releasing, prompt, 5)).toBe('ok');
  expect(await readFile(join(task.workDir, 'starts'), 'utf8')).toHaveLength(starts);
});

const holding = (template) => JSON.stringify({ chat_template: template });
const NAMED = ['rag', 'default'].map((name) => ({ name, template: `for ${name}` }));

test.each([
  [{ 'chat_template.jinja': 'new', 'tokenizer_config.json': holding('old') }, 'new'],
  [{ 'tokenizer_config.json': holding(NAMED) }, 'for default'],
  [{ 'tokenizer_config.json': holding(null), 'chat_template.json': holding('own') }, 'own'],
  [{ 'tokenizer_config.json': '{}' }, undefined],
])('the chat template of %j is %s', async (files, template) => {
  expect(await engineWith().runtime.chatTemplate({ outDir: await writeFiles(scratchDir(), files) })).toBe(template);
});
