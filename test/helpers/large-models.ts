import { readFileSync } from 'node:fs';
import { elementCount, encodeSafetensorsHeader } from '../../src/model/safetensors.js';
import { packagePath } from '../../src/support/package.js';
import { snapshotOf } from '../preflight/setup.js';
import { llamaShapes } from './models.js';

const LLAMA_8B = {
  ...{ hidden_size: 4096, intermediate_size: 14_336, num_hidden_layers: 32, vocab_size: 128_256 },
  ...{
    num_attention_heads: 32,
    head_dim: 128,
    tie_word_embeddings: false,
    num_key_value_heads: 8,
    max_position_embeddings: 131_072,
  },
};
export const MISTRAL_24B = { hidden_size: 5120, intermediate_size: 32_768, num_hidden_layers: 40 };

/** A repo with the header of a Llama 3.1 8B, or of what `changes` make of it, and none of its weights. */
export function largeModel(changes = {}) {
  const names = ['config.json', 'tokenizer.json', 'tokenizer_config.json'];
  const files = Object.fromEntries(
    names.map((it) => [it, readFileSync(packagePath(`assets/sample-model/${it}`), 'utf8')]),
  );
  const config = { ...JSON.parse(files['config.json']), ...LLAMA_8B, ...changes };
  const tensors = Object.entries(llamaShapes(config)).map(([name, shape]) => {
    return { name, shape, dtype: 'BF16', sizeBytes: 2 * elementCount({ shape }) };
  });
  const header = encodeSafetensorsHeader(tensors);
  const sizes = { 'model.safetensors': tensors.reduce((all, it) => all + it.sizeBytes, header.length) };
  return snapshotOf({ ...files, 'config.json': JSON.stringify(config), 'model.safetensors': header }, { sizes });
}
