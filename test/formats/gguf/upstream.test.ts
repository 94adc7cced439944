import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchDir } from '../../helpers/scratch.js';
import { factsOf, newEngine, refusal, tinyModel } from './fixtures.js';

const modelWith = (config) => factsOf(tinyModel({ config }));

test("a checkout's architectures are accepted, here or on a worker, and the rest are refused", async () => {
  const dir = scratchDir();
  mkdirSync(join(dir, 'conversion'));
  const map = 'TEXT_MODEL_MAP = {\n"GemmaForCausalLM": "a",\n"LlamaForCausalLM": "b",\n"VLlama3ForCausalLM": "c",\n}';
  writeFileSync(join(dir, 'conversion', '__init__.py'), map);
  const [bare, engine] = [newEngine(), newEngine({ checkout: { dir, python: 'python3' } })];
  const gemma = await modelWith({ architectures: ['GemmaForCausalLM'] });
  const refused = (why) => refusal('unsupported_architecture', why);

  expect(await engine.accept(gemma)).toEqual([expect.stringContaining('rough')]);
  await expect(bare.acceptConfig(gemma.config, await engine.converterVersion())).resolves.toBeUndefined();
  await expect(engine.acceptConfig(gemma.config, await bare.converterVersion())).rejects.toEqual(
    refused('quantsmith setup gguf'),
  );
  await expect(bare.accept(gemma)).rejects.toEqual(refused('quantsmith setup gguf'));
  await expect(engine.accept(await modelWith({ architectures: ['ViTModel'] }))).rejects.toEqual(refused('either'));
  const nested = {
    architectures: ['LlavaNextForConditionalGeneration'],
    text_config: { architectures: ['VLlama3ForCausalLM'] },
  };
  await expect(engine.acceptConfig((await modelWith(nested)).config)).resolves.toBeUndefined();
  await expect(engine.accept(await modelWith({ hidden_act: 'gelu' }))).rejects.toEqual(refused('gelu'));
});
