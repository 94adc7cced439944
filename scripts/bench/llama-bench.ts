import { join } from 'node:path';
import { execa } from 'execa';
import { z } from 'zod';
import { physicalCores } from '../../src/llama/cores.js';

const resultsSchema = z.array(z.object({ samples_ts: z.array(z.number()) }));

/** Tokens a second in generating on the CPU, by `llama-bench`. Other programs only ever slow it, so its best run counts. */
export async function generatingSpeed(tools: string, model: string, tokens = 32): Promise<number> {
  const work = ['--n-prompt', 0, '--n-gen', tokens, '--repetitions', 3, '--threads', physicalCores()].map(String);
  const { stdout } = await execa(join(tools, 'llama-bench'), ['--model', model, ...work, '--output', 'json']);
  return Math.max(...resultsSchema.parse(JSON.parse(stdout)).flatMap((it) => it.samples_ts));
}
