import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { card } from '../../../src/formats/gguf/card.js';
import { newEngine, recipeOf, taskFor, tinyModel, tinyTokenizer } from './fixtures.js';

test('an output over the limit becomes shards that llama.cpp runs just as it runs the whole file', async () => {
  const dir = tinyModel();
  // Padding tokens have no text, so a reply needs a vocabulary without them.
  const letters = [...'cdefghijklmnopqrstuvwxyzAB'].map((letter, index) => [letter, 6 + index]);
  const vocab = { ...tinyTokenizer().model.vocab, ...Object.fromEntries(letters) };
  writeFileSync(join(dir, 'tokenizer.json'), JSON.stringify(tinyTokenizer({ model: { vocab } })));
  const textPath = join(dir, 'text.txt');
  writeFileSync(textPath, 'ab a b ba '.repeat(20));
  const make = async (engine) => {
    const task = taskFor(dir, recipeOf('Q8_0'));
    await engine.quantize(task);
    const output = await engine.verify(task);
    const scores = await engine.runtime.measure(task, { textPath, maxTokens: 64 });
    return { engine, task, ...output, scores, reply: await engine.runtime.reply(task, 'ab a', 8) };
  };
  const [whole, split] = await Promise.all([make(newEngine()), make(newEngine({ fileLimitBytes: 170_000 }))]);
  const { engine, task, files } = split;

  expect(files).toEqual([1, 2, 3].map((it) => `tiny-Q8_0-0000${it}-of-00003.gguf`));
  expect(readdirSync(task.outDir)).toEqual(files);
  for (const file of files) expect(statSync(join(task.outDir, file)).size).toBeLessThanOrEqual(170_000);
  expect(whole.scores.kl).toBeGreaterThan(0);
  expect(whole.reply).not.toBe('');
  expect(split).toMatchObject({ bitsPerWeight: whole.bitsPerWeight, scores: whole.scores, reply: whole.reply });

  rmSync(join(task.outDir, files[1]));
  await expect(engine.verify(task)).rejects.toThrow('has 2 files, not 3');
});

test("a card's commands fetch every shard, serve the first, and join them for Ollama", () => {
  const files = ['m-Q8_0-00001-of-00002.gguf', 'm-Q8_0-00002-of-00002.gguf'];
  const usage = {
    repo: 'a/m-GGUF',
    isOpen: true,
    home: 'm-GGUF',
    label: 'Q8_0',
    files,
    companions: [],
    run: { context: 512, cache: 'f16' },
  };
  const { download, setups } = card;
  expect(download(usage)).toEqual(['hf download a/m-GGUF', ...files, '--local-dir .']);
  expect(setups['llama-server'](usage).join()).toContain(`--model ${files[0]}`);
  expect(setups.Ollama(usage).join()).toMatch(/llama-gguf-split --merge.*FROM \.\/m-Q8_0\.gguf/s);
});
