import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { mergeFolders, valuesIn } from '../helpers/merge.js';
import { referenceDir } from './environment.js';

const UNTIED = ['untied-head', 'untied-embedding', 'untied-lora'];
const TIED = ['conv1d', 'conv1d-undeclared', 'dora-conv1d', 'tokens-tied', 'grown-tied', 'grown-tokens', 'kept-tied'];
const OTHERS = `plain half rslora patterns embedding dora dora-embedding whole-modules biases lora-bias tokens
  tokens-by-module grown`.split(/\s+/);
/** Half a step of each type, as a share of the value. Both sides also add in F32, each in its own order. */
const ROUNDING = { BF16: 2 ** -8, F16: 2 ** -11, F32: 2 ** -24 };
const SUMMING = 2e-7;

let references;
beforeAll(async () => {
  references = await referenceDir('adapters');
});

test.each([...OTHERS, ...TIED, ...UNTIED])(
  "%s gives the tensors of PEFT's merge, within one rounding",
  async (name) => {
    const dir = join(references, 'merged', name);
    const { tensors, config } = await mergeFolders(join(dir, 'adapter'), join(dir, 'base'));
    const expected = await valuesIn(dir, 'merged.safetensors');
    const embedding = tensors['model.embed_tokens.weight'] ?? tensors['transformer.wte.weight'];
    expect(config.tie_word_embeddings).toBe(TIED.includes(name));
    expect(config.vocab_size).toBe(name.startsWith('grown') ? 310 : 301);

    const ours = { ...tensors, ...(config.tie_word_embeddings && { 'lm_head.weight': embedding }) };
    expect(Object.keys(ours).sort()).toEqual(Object.keys(expected).sort());
    for (const [key, { shape, values }] of Object.entries(expected)) {
      expect(ours[key].shape, key).toEqual(shape);
      const isOff = (value, at) =>
        !(Math.abs(ours[key].values[at] - value) <= Math.abs(value) * ROUNDING[ours[key].dtype] + SUMMING);
      expect(values.filter(isOff).length, key).toBe(0);
    }
  },
);

test.each([
  ['alora', 'aLoRA'],
  ['pissa', 'PiSSA'],
  ['olora', 'OLoRA'],
  ['prompt-tuning', 'prompt tuning'],
])('%s is refused by name', async (name, words) => {
  const dir = join(references, 'refused', name);
  await expect(mergeFolders(join(dir, 'adapter'), join(dir, 'base'))).rejects.toMatchObject({
    code: 'unsupported_adapter',
    message: expect.stringContaining(words),
  });
});
