import { mkdir, readdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { removeTree } from '../../../src/support/files.js';
import type { Row, Scenario } from '../scenario.js';
import {
  LLAMA_CPP_DIR,
  type Usage,
  contractPython,
  describe,
  isFlat,
  measure,
  megabytes,
  ourSide,
  sidePath,
} from '../sides/index.js';

/** With 16 layers the model has the shape of Llama 3.2 1B. */
const LAYERS = { small: 16, large: 37 };
const RANKS = { usual: 16, high: 64 };

export const merge: Scenario = {
  name: 'merge',
  async run({ dir, note }) {
    const [python, side] = [await contractPython(), await ourSide('mend')];
    const [base, adapter, both, output] = [
      join(dir, 'base'),
      join(dir, 'adapter'),
      join(dir, 'both'),
      join(dir, 'out'),
    ];
    const env = { HF_HUB_OFFLINE: '1', PYTHONPATH: join(LLAMA_CPP_DIR, 'gguf-py') };

    async function makeSource(layers: number, rank: number): Promise<void> {
      await execa(python, [sidePath('random_llama.py'), LLAMA_CPP_DIR, base, String(layers)], { env });
      await execa(python, [sidePath('adapter.py'), 'make', base, adapter, String(rank)], { env });
      await removeTree(both);
      await mkdir(both);
      for (const from of [base, adapter])
        for (const name of await readdir(from)) await symlink(join(from, name), join(both, name));
    }
    async function timed(command: string[]): Promise<Usage> {
      const usage = await measure([...command, output], env);
      note(describe(usage));
      await removeTree(output);
      return usage;
    }
    async function besidePeft(rank: number): Promise<[Row, Usage]> {
      await makeSource(LAYERS.small, rank);
      const ours = await timed([...side, both]);
      const theirs = await timed([python, sidePath('adapter.py'), 'merge', base, adapter]);
      const row = {
        work: `Merging a LoRA of rank ${rank} into 1.2B parameters`,
        ours: describe(ours),
        beside: `PEFT: ${describe(theirs)}`,
        target: 'as fast, a quarter of the memory',
        met: ours.seconds <= theirs.seconds && ours.peakBytes <= theirs.peakBytes / 4,
      };
      return [row, ours];
    }

    const [[usual, small], [high]] = [await besidePeft(RANKS.usual), await besidePeft(RANKS.high)];
    await makeSource(LAYERS.large, RANKS.usual);
    const large = await timed([...side, both]);
    const growth = {
      work: 'Peak memory of that merge at 2.5B parameters',
      ours: megabytes(large.peakBytes),
      beside: `1.2B: ${megabytes(small.peakBytes)}`,
      target: 'flat',
      met: isFlat(small, large),
    };
    return [usual, high, growth];
  },
};
