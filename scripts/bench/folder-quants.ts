// What the benchmarks of MLX and vLLM share: making quants with the command, and measuring any on the same tokens.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { execa } from 'execa';
import { z } from 'zod';
import { packagePath } from '../../src/support/package.js';
import { Sandbox } from '../sandbox/index.js';
import { megabytes } from './sides/index.js';

export const pathFlag = z.string().transform((it) => resolve(it));

export interface Side {
  name: string;
  /** Makes a quant under this path, and gives its folder. */
  make: (out: string, quant: (...flags: string[]) => Promise<string>) => Promise<string>;
}

const madeSchema = z.object({ variants: z.tuple([z.object({ path: z.string() })]) });
const comparedSchema = z.object({
  quants: z.array(z.object({ bytes: z.number(), kl: z.number(), klError: z.number() })),
});

/** Prints each side's size, time and KL, and that as a share of the first side's. One that fails is left out. */
export async function compareSides(
  model: string,
  sides: readonly Side[],
  settings: Record<string, string | undefined>,
): Promise<void> {
  const dir = await mkdtemp(join(tmpdir(), 'quantsmith-bench-'));
  // Its Hub has no WikiText-2, so the given text is used.
  const sandbox = await Sandbox.start(join(dir, 'sandbox'));
  async function cli(args: string[], env = {}): Promise<unknown> {
    const own = { ...settings, HF_ENDPOINT: sandbox.hub.url, WORKSPACE_DIR: join(dir, 'workspace'), ...env };
    const run = execa(process.execPath, [packagePath('dist/cli/main.js'), ...args, '--json'], { cwd: dir, env: own });
    return JSON.parse((await run).stdout);
  }

  try {
    const made = [];
    for (const [at, { name, make }] of sides.entries()) {
      const [out, startedAt] = [join(dir, `side-${at}`), Date.now()];
      const quant = async (...flags: string[]): Promise<string> =>
        madeSchema.parse(await cli(['quant', model, ...flags, '--out', out], { MEASURE_TOKENS: '0' })).variants[0].path;
      const folder = await make(out, quant).catch((error: unknown) =>
        console.log(`${name} did not finish: ${String(error).slice(-400)}`),
      );
      if (folder) made.push({ name, folder, seconds: (Date.now() - startedAt) / 1000 });
    }

    const { quants } = comparedSchema.parse(await cli(['compare', model, ...made.map(({ folder }) => folder)]));
    for (const [at, it] of quants.entries()) {
      const figures = `${megabytes(it.bytes)}, KL ${it.kl.toFixed(4)} ± ${it.klError.toFixed(4)}, x${(it.kl / (quants[0]?.kl ?? NaN)).toFixed(2)}`;
      console.log(`${made[at]?.name ?? ''}: ${figures}, made in ${made[at]?.seconds.toFixed(0) ?? ''} s`);
    }
  } finally {
    await sandbox.close();
    await rm(dir, { recursive: true, force: true });
  }
}
