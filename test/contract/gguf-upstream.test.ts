import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { factsOf, newEngine, outputOf, recipeOf, taskFor, tinyModel } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';
import { LLAMA_CPP_DIR, PYTHON, contractPath } from './environment.js';

const engine = newEngine({ checkout: { dir: LLAMA_CPP_DIR, python: PYTHON } });
const TEXT = contractPath('../../README.md');
const TRAIN = `
import sys, sentencepiece
sentencepiece.SentencePieceTrainer.train(
    input=sys.argv[1], model_prefix="tokenizer", model_type="bpe", vocab_size=512, byte_fallback=True)`;

test("a Gemma goes through llama.cpp's converter once, and is quantized, verified, measured and prompted", async () => {
  const config = { architectures: ['GemmaForCausalLM'], model_type: 'gemma', vocab_size: 512, head_dim: 64 };
  const rest = { max_position_embeddings: 256, rms_norm_eps: 1e-6, tie_word_embeddings: true, eos_token_id: 2 };
  const dir = tinyModel({ config: { ...config, ...rest } });
  await execa(PYTHON, ['-c', TRAIN, TEXT], { cwd: dir });
  const source = await factsOf(dir);
  await engine.accept(source);

  const task = taskFor(dir, recipeOf('Q8_0', 8));
  await engine.quantize(task);
  expect((await engine.verify(task)).bitsPerWeight).toBeCloseTo(8.55, 1);
  expect((await gguf(outputOf(task), { allowLocalFile: true })).metadata['general.architecture']).toBe('gemma');
  expect(engine.estimate(source, task.recipe).outputBytes / statSync(outputOf(task)).size).toBeCloseTo(1, 1);
  expect((await engine.runtime.measure(task, { textPath: TEXT, maxTokens: 64 })).kl).toBeLessThan(0.01);
  expect(await engine.runtime.reply(task, 'Hello', 4)).not.toBe('');
  expect(readFileSync(join(task.workDir, 'gguf-convert.log'), 'utf8')).toContain('successfully exported');

  const second = taskFor(dir, recipeOf('Q4_K_M'), { sharedDir: task.sharedDir });
  await engine.quantize(second);
  await engine.verify(second);
  expect(existsSync(join(second.workDir, 'gguf-convert.log'))).toBe(false);
});

test("a model's own code, which llama.cpp's converter runs if left alone, is not run, and the failure says so", async () => {
  // As the first StableLM 2 was published: no tokenizer.json, and a tokenizer class of its own.
  const config = { architectures: ['StableLMEpochForCausalLM'], model_type: 'stablelm_epoch', rope_pct: 0.25 };
  const dir = tinyModel({ config: { ...config, max_position_embeddings: 256, norm_eps: 1e-5 } });
  const scratch = scratchDir();
  const marker = join(scratch, 'ran');
  const tokenizer = { tokenizer_class: 'OwnTokenizer', auto_map: { AutoTokenizer: ['own.OwnTokenizer', null] } };
  rmSync(join(dir, 'tokenizer.json'));
  writeFileSync(join(dir, 'tokenizer_config.json'), JSON.stringify(tokenizer));
  writeFileSync(join(dir, 'own.py'), `open(${JSON.stringify(marker)}, "w").close()`);

  const unguarded = ['-B', join(LLAMA_CPP_DIR, 'convert_hf_to_gguf.py'), dir, '--outfile', join(scratch, 'out.gguf')];
  await execa(PYTHON, unguarded, { env: { HF_HUB_OFFLINE: '1', HF_HOME: scratch }, reject: false });
  expect(existsSync(marker)).toBe(true);
  rmSync(marker);

  await engine.accept(await factsOf(dir));
  const failure = await engine.quantize(taskFor(dir, recipeOf('Q8_0', 8))).catch((error) => error);
  expect(existsSync(marker)).toBe(false);
  expect(failure).toMatchObject({ code: 'convert_failed', next: 'give-up' });
  expect(failure.message).toContain('needs its own Python code, which is never run');
});
