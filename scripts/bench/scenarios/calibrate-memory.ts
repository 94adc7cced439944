import { readFileSync, readdirSync } from 'node:fs';
import { mkdtemp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { packagePath } from '../../../src/support/package.js';
import { writeRandomLlama } from '../random-llama.js';
import type { Context, Scenario } from '../scenario.js';
import { megabytes } from '../sides/index.js';

const LAYERS = { few: 3, many: 30 };
const SAMPLING_MS = 20;

export const calibrateMemory: Scenario = {
  name: 'calibrate-memory',
  async run(context) {
    const [few, many] = [await peakOf(context, LAYERS.few), await peakOf(context, LAYERS.many)];
    const row = {
      work: `Memory beside the weights for a quality GGUF of ${LAYERS.many} layers`,
      ours: megabytes(many),
      beside: `${LAYERS.few} layers: ${megabytes(few)}`,
      target: 'at most a quarter more',
      met: many <= 1.25 * few,
    };
    return [row];
  },
};

async function peakOf({ dir }: Context, layers: number): Promise<number> {
  const cwd = await mkdtemp(join(dir, 'job-'));
  await writeRandomLlama(join(cwd, 'model'), { layers, vocabulary: 4096, hidden: 512 });
  const prose = await readFile(packagePath('assets/calibration/prose.txt'), 'utf8');
  await writeFile(join(cwd, 'text.txt'), prose.slice(0, 12_000));
  const env = { MEASURE_TOKENS: '0', CALIBRATION_TEXT_FILE: 'text.txt' };
  const args = [packagePath('dist/cli/main.js'), 'quant', 'model', '--bpw', 'Q4_K_M', '--profile', 'quality'];
  let peak = 0;
  const sampler = setInterval(() => (peak = Math.max(peak, engineBytes(cwd))), SAMPLING_MS);
  await execa(process.execPath, args, { cwd, env }).finally(() => clearInterval(sampler));
  return peak;
}

/** The anonymous memory of the engine's process for this folder, which leaves out mapped files. */
function engineBytes(dir: string): number {
  const sizes = readdirSync('/proc').map((pid) => {
    try {
      if (!readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(dir)) return 0;
      return 1024 * Number(/RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0);
    } catch {
      return 0;
    }
  });
  return Math.max(...sizes);
}
