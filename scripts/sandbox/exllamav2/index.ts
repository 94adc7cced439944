import { cp, readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export interface ExllamaV2 {
  dir: string;
  /** `dieAt` names a stage at which the converter is killed, once. */
  behave: (orders: { perplexity?: number | 'nan'; dieAt?: string }) => Promise<void>;
  /** Every stage begun so far, over all runs. */
  stages: () => Promise<string[]>;
}

/** Makes a private copy of the stand-in ExLlamaV2. */
export async function installExllamaV2(parent: string): Promise<ExllamaV2> {
  const dir = resolve(parent, 'exllamav2');
  await cp(fileURLToPath(new URL('exllamav2', import.meta.url)), join(dir, 'exllamav2'), { recursive: true });
  return {
    dir,
    behave: (orders) => writeFile(join(dir, 'orders.json'), JSON.stringify(orders)),
    stages: async () => (await readFile(join(dir, 'stages.log'), 'utf8')).trim().split('\n'),
  };
}
