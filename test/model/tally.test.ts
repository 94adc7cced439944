import { expect, test } from 'vitest';
import { FORMAT_NAMES, createEngines } from '../../src/formats/index.js';
import { recipesFor } from '../../src/formats/request.js';
import { parseModelConfig } from '../../src/model/config.js';
import { tallyOf } from '../../src/model/tally.js';
import { parseSettings } from '../../src/support/settings.js';
import { silentLog } from '../helpers/scratch.js';

/** `name` says how an expert is named. */
function mixture(name) {
  const raw = { architectures: ['Qwen3MoeForCausalLM'], hidden_size: 256, vocab_size: 1024, num_hidden_layers: 3 };
  const tensor = (name, shape) => ({ name, shape, dtype: 'BF16', sizeBytes: 2 * shape[0] * shape[1] });
  const experts = [0, 1, 2].flatMap((layer) =>
    Array.from({ length: 50 }, (_, at) =>
      ['up', 'down'].map((role) =>
        tensor(`model.layers.${layer}.mlp.experts.${name(at)}.${role}_proj.weight`, [512, 256]),
      ),
    ).flat(),
  );
  const tensors = [tensor('model.embed_tokens.weight', [1024, 256]), ...experts];
  return {
    config: parseModelConfig(Buffer.from(JSON.stringify(raw))),
    tensors,
    snapshot: { files: [] },
    parameters: 4e7,
  };
}

test.each(FORMAT_NAMES)(
  '%s estimates a mixture from a short list, and gets what visiting each expert gives',
  (format) => {
    const [numbered, unlike] = [mixture((at) => at), mixture((at) => `e${at}`)];
    expect([tallyOf(numbered).length, tallyOf(unlike).length]).toEqual([7, 301]);
    const engine = createEngines(parseSettings({}), silentLog)(format);
    const [recipe] = recipesFor({ format, bpw: '4' });
    expect(engine.estimate(numbered, recipe)).toEqual(engine.estimate(unlike, recipe));
  },
);
