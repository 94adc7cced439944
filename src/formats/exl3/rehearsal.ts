import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { DERIVED_TENSOR, RUNTIME_SCALE } from '../../model/mends/training-tensors.js';
import type { SourceFacts } from '../../model/source.js';
import { runTool } from '../../process/environment.js';
import { Refusal } from '../../support/errors.js';
import { readStateFile } from '../../support/files.js';
import { plural, truncate } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import { fitToShow } from '../exllama/failures.js';
import { partOf } from '../folder/parts.js';
import { pythonEnvironment } from '../exllama/python.js';
import { rehearse } from '../rehearsal.js';
import type { Checkout } from './checkout.js';

const TIMEOUT_MS = 180_000;
const CODES = {
  config: 'unsupported_architecture',
  weights: 'unsupported_weights',
  tokenizer: 'unsupported_tokenizer',
};

const answerSchema = z.object({
  value: z.union([
    z.object({ part: z.enum(['config', 'weights', 'tokenizer']), error: z.string() }),
    z.object({ unread: z.array(z.string()) }),
  ]),
});

/**
 * Has ExLlamaV3's own loader read the source's skeleton. Throws a `Refusal` for what it stumbles over, and returns
 * warnings. If the loader cannot be run, that is the installation's fault, and says nothing against the model.
 */
export async function rehearseLoading(
  source: SourceFacts,
  { checkout, python, workspaceDir, log }: { checkout: Checkout; python: string; workspaceDir: string; log: Log },
): Promise<string[]> {
  const tool = `ExLlamaV3 ${checkout.version}`;

  async function run({ skeletonDir, workDir }: { skeletonDir: string; workDir: string }): Promise<string[]> {
    const [requestPath, answerPath] = [join(workDir, 'request.json'), join(workDir, 'answer.json')];
    await writeFile(requestPath, JSON.stringify({ action: 'rehearse', folder: skeletonDir }));
    const args = ['-B', packagePath('scripts/python/rehearse_exl3.py'), requestPath, answerPath];
    // A conversion may be using all of the GPU's memory.
    const env = { ...pythonEnvironment([]), PYTHONPATH: checkout.dir, CUDA_VISIBLE_DEVICES: '' };
    const { stderr, shortMessage } = await runTool(python, args, TIMEOUT_MS, env);

    const found = (await readStateFile(answerPath, answerSchema))?.value;
    if (!found) throw new Error(stderr.trim().split('\n').at(-1) || shortMessage);
    if ('error' in found) {
      const message = `${tool} cannot read this model's ${found.part} (${fitToShow(found.error)}).`;
      throw new Refusal(CODES[found.part], message);
    }
    const lost = found.unread.filter(
      (name) =>
        ['layer', 'other'].includes(partOf(name, source.config)) &&
        !DERIVED_TENSOR.test(name) &&
        !RUNTIME_SCALE.test(name),
    );
    if (lost[0] === undefined) return [];
    const which = `${plural(lost.length, 'tensor')} of the model's layers, such as ${truncate(lost[0], 120)}`;
    return [`${tool} leaves out ${which}, so the quant may not behave as its source does.`];
  }

  const converter = `${tool} in ${checkout.dir} with ${python}`;
  return rehearse(source, { converter, schema: z.array(z.string()), run }, workspaceDir).catch((error: unknown) => {
    if (error instanceof Refusal) throw error;
    log.warn(`${tool} could not rehearse ${source.snapshot.id}. Run quantsmith doctor.`, { error });
    return [];
  });
}
