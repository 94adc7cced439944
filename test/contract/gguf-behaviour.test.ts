import { existsSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { writeSkeleton } from '../../src/model/working-copy.js';
import { factsOf, newEngine, outputOf, recipeOf, taskFor } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';
import { LLAMA_CPP_DIR, PYTHON, contractPath } from './environment.js';

const engine = newEngine({ checkout: { dir: LLAMA_CPP_DIR, python: PYTHON } });
const PROJECTOR = 'mmproj-tiny-F16.gguf';

test("through llama.cpp's converter, a vision model keeps its sight, stop tokens, sampling and template", async () => {
  const env = { HF_HUB_OFFLINE: '1', LLAMA_CPP_DIR, PYTHONPATH: join(LLAMA_CPP_DIR, 'gguf-py') };
  const root = scratchDir();
  await execa(PYTHON, ['-B', contractPath('python', 'families.py'), root, 'qwen3-vl'], { env });
  const dir = join(root, 'qwen3-vl', 'model');
  const put = (name, json) => writeFileSync(join(dir, name), JSON.stringify(json));
  const settings = JSON.parse(readFileSync(join(dir, 'tokenizer_config.json'), 'utf8'));
  put('preprocessor_config.json', { image_mean: [0.5, 0.5, 0.5], image_std: [0.5, 0.5, 0.5] });
  put('generation_config.json', { eos_token_id: [300, 301, 302, 303, 304, 305], temperature: 0.5 });
  put('tokenizer_config.json', { ...settings, chat_template: 'stale' });
  writeFileSync(join(dir, 'chat_template.jinja'), 'current');
  expect((await engine.accept(await factsOf(dir))).join()).not.toContain('text-only');

  const warnings = [];
  const provenance = { repo: 'acme/tiny', license: ['mit'], parents: ['acme/base'] };
  const task = taskFor(dir, recipeOf('Q8_0', 8), { provenance, onWarning: (it) => warnings.push(it) });
  await engine.quantize(task);
  expect(await engine.verify(task)).toMatchObject({ files: ['tiny-Q8_0.gguf'], companions: [PROJECTOR] });
  expect((await gguf(outputOf(task), { allowLocalFile: true })).metadata).toMatchObject({
    'tokenizer.ggml.eot_token_id': 300,
    'tokenizer.ggml.eom_token_id': 301,
    'tokenizer.ggml.fim_rep_token_id': 304,
    'general.sampling.temp': 0.5,
    'tokenizer.chat_template': 'current',
    'general.license': 'mit',
    'general.source.repo_url': 'https://huggingface.co/acme/tiny',
    'general.base_model.0.repo_url': 'https://huggingface.co/acme/base',
    'general.size_label': expect.stringMatching(/^[\d.]+[KM]$/),
  });
  expect(warnings).toEqual([expect.stringContaining('these ids: 305.')]);
  const projector = await gguf(join(task.outDir, PROJECTOR), { allowLocalFile: true });
  expect(projector.metadata['clip.has_vision_encoder']).toBe(true);

  const second = taskFor(dir, recipeOf('Q4_0'), { sharedDir: task.sharedDir });
  await engine.quantize(second);
  expect((await engine.verify(second)).companions).toEqual([PROJECTOR]);
  expect([task, second].map(({ workDir }) => existsSync(join(workDir, 'gguf-mmproj.log')))).toEqual([true, false]);

  const path = join(second.outDir, PROJECTOR);
  truncateSync(path, statSync(path).size - 64);
  await expect(engine.verify(second)).rejects.toMatchObject({ code: 'verification_failed' });

  // A refresh has only the weights' headers, and changes nothing but what the author has.
  writeFileSync(join(dir, 'chat_template.jinja'), 'corrected, and longer than before');
  const skeleton = scratchDir();
  await writeSkeleton(await factsOf(dir), skeleton);
  const later = taskFor(skeleton, task.recipe, { provenance });
  await engine.refresh({
    ...later,
    published: ['tiny-Q8_0.gguf'],
    fetch: () => copyFile(outputOf(task), outputOf(later)),
  });
  const [before, after] = await Promise.all([task, later].map((it) => gguf(outputOf(it), { allowLocalFile: true })));
  expect(after.metadata).toEqual({
    ...before.metadata,
    'tokenizer.chat_template': 'corrected, and longer than before',
  });
  const tensorsOf = (it, { tensorDataOffset }) => readFileSync(outputOf(it)).subarray(Number(tensorDataOffset));
  expect(tensorsOf(later, after).equals(tensorsOf(task, before))).toBe(true);
});
