import { randomUUID } from 'node:crypto';
import { cp, readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Fault } from '../exllama/index.js';

interface Behaviour {
  perplexity?: number | 'nan';
  /** A stage at which the converter is killed, once. */
  dieAt?: string;
  /** For the comparison with the source. */
  faults?: (Fault & { kind: 'ruined' | 'non-finite' | 'measure-crash' })[];
}

export interface ExllamaV2 {
  dir: string;
  behave: (behaviour: Behaviour) => Promise<void>;
  /** Every stage begun so far, over all runs. */
  stages: () => Promise<string[]>;
}

/** Makes a private copy of the stand-in ExLlamaV2. It answers for our helper with the stand-in ExLlamaV3's code. */
export async function installExllamaV2(parent: string): Promise<ExllamaV2> {
  const dir = resolve(parent, 'exllamav2');
  const copy = (from: string, to: string): Promise<void> =>
    cp(fileURLToPath(new URL(from, import.meta.url)), join(dir, to), { recursive: true });
  await copy('exllamav2', 'exllamav2');
  for (const path of ['sitecustomize.py', 'exllamav3/evaluation.py', 'exllamav3/faults.py']) {
    await copy(`../exllama/checkout/${path}`, path.replace('exllamav3', 'exllamav2'));
  }
  return {
    dir,
    behave({ faults = [], ...rest }) {
      const orders = { ...rest, faults: faults.map((fault) => ({ ...fault, id: randomUUID() })) };
      return writeFile(join(dir, 'orders.json'), JSON.stringify(orders));
    },
    stages: async () => (await readFile(join(dir, 'stages.log'), 'utf8')).trim().split('\n'),
  };
}
