import { listGpus } from '../../process/gpus.js';
import { type Explanation, Failure, sentences } from '../../support/errors.js';
import { type Engine, RUN_DOCTOR } from '../engine.js';
import type { EvalScript } from '../run-script.js';
import { refreshSideFiles } from '../folder/refresh.js';
import { scriptRuntime } from '../script-runtime.js';

/** What the operator has set up. `dir` holds the tool's package. */
export type Installation = Pick<EvalScript, 'python' | 'limits'> & { dir: string | undefined };

/** Finds the installed converter, or returns the reason why there is no usable one. */
type Locate<Found> = () => Promise<Found | Explanation>;

/** The part of an engine that is the same for both versions of ExLlama. */
export function exllamaEngine(
  script: Omit<EvalScript, 'dir'>,
  locate: Locate<{ dir: string; version: string }>,
): Pick<Engine, 'availability' | 'refresh' | 'runtime'> {
  return {
    async availability() {
      const found = await locate();
      if ('summary' in found) return { available: false, ...found };
      if ((await listGpus()).length > 0) return { available: true, version: `${script.tool} ${found.version}` };
      return { available: false, summary: 'This machine has no working NVIDIA GPU.' };
    },
    refresh: refreshSideFiles,
    runtime: scriptRuntime(async () => ({ ...script, dir: (await required(locate)).dir })),
  };
}

export async function required<Found extends { version: string }>(locate: Locate<Found>): Promise<Found> {
  const found = await locate();
  if (!('summary' in found)) return found;
  const operatorAdvice = sentences(found.operatorAdvice, RUN_DOCTOR);
  throw new Failure('engine_broken', found.summary, { operatorAdvice, next: 'pause' });
}
