import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { removeTree } from '../../../src/support/files.js';
import type { Scenario } from '../scenario.js';
import {
  LLAMA_CPP_DIR,
  contractPython,
  describe,
  isFlat,
  measure,
  megabytes,
  ourSide,
  sidePath,
  type Usage,
} from '../sides/index.js';

/** With 16 layers the model has the shape of Llama 3.2 1B. */
const LAYERS = { small: 16, large: 37 };

export const scenario: Scenario = {
  name: 'convert',
  async run({ dir, note }) {
    const python = await contractPython();
    const side = await ourSide('convert');
    const [model, output] = [join(dir, 'model'), join(dir, 'model.gguf')];
    const env = { HF_HUB_OFFLINE: '1', PYTHONPATH: join(LLAMA_CPP_DIR, 'gguf-py') };
    const growTo = (layers: number): Promise<unknown> =>
      execa(python, [sidePath('random_llama.py'), LLAMA_CPP_DIR, model, String(layers)], { env });
    async function convert(command: string[]): Promise<Usage> {
      const usage = await measure(command, env);
      note(`${megabytes((await stat(output)).size)} written in ${describe(usage)}`);
      await removeTree(output);
      return usage;
    }

    await growTo(LAYERS.small);
    const ours = await convert([...side, model, output]);
    const script = join(LLAMA_CPP_DIR, 'convert_hf_to_gguf.py');
    const theirs = await convert([python, script, model, '--outtype', 'bf16', '--outfile', output]);
    await growTo(LAYERS.large);
    const large = await convert([...side, model, output]);

    const [speedUp, share] = [theirs.seconds / ours.seconds, ours.peakBytes / theirs.peakBytes];
    return [
      {
        work: 'Safetensors to 16-bit GGUF, 1.2B parameters',
        ours: `${describe(ours)}: ${speedUp.toFixed(1)}x as fast, ${share.toFixed(2)} of the memory`,
        beside: `\`convert_hf_to_gguf.py\`: ${describe(theirs)}`,
        target: '3x as fast, a quarter of the memory',
        met: speedUp >= 3 && share <= 0.25,
      },
      {
        work: 'Peak memory of that conversion at 2.5B parameters',
        ours: megabytes(large.peakBytes),
        beside: `1.2B: ${megabytes(ours.peakBytes)}`,
        target: 'flat',
        met: isFlat(ours, large),
      },
    ];
  },
};
