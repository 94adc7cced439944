import { listGpus } from '../../process/gpus.js';
import type { ProcessLimits } from '../../process/supervise.js';
import { Failure } from '../../support/errors.js';
import type { Availability, Engine } from '../engine.js';
import { chatTemplate, measure, reply } from '../exllama/evaluate.js';
import type { Helper } from '../exllama/helper.js';
import { accept, checkArchitecture } from './accept.js';
import { diagnose } from './diagnose.js';
import { estimate } from './estimate.js';
import type { Converter } from './pass.js';
import { quantize } from './quantize.js';
import { verify } from './verify.js';
import { SUPPORTED, whyUnusable } from './version.js';

interface Exl2Options {
  /** The folder that holds the `exllamav2` package. */
  dir: string | undefined;
  python: string;
  limits: ProcessLimits;
}

export function createExl2Engine({ dir, python, limits }: Exl2Options): Engine {
  async function converter(): Promise<Converter> {
    const reason = await whyUnusable(dir);
    if (dir && reason === undefined) return { dir, python, limits };
    throw new Failure('engine_broken', `${reason ?? ''} The operator can run quantsmith doctor.`, { next: 'pause' });
  }
  const helper = async (): Promise<Helper> => ({
    tool: 'ExLlamaV2',
    script: 'evaluate_exl2.py',
    ...(await converter()),
  });

  async function availability(): Promise<Availability> {
    const reason = await whyUnusable(dir);
    if (reason !== undefined) return { available: false, reason };
    if ((await listGpus()).length === 0) return { available: false, reason: 'This machine has no working NVIDIA GPU.' };
    return { available: true, version: `ExLlamaV2 ${SUPPORTED.version}` };
  }

  return {
    availability,
    converterVersion: () => Promise.resolve(SUPPORTED),
    acceptConfig: (config, version = SUPPORTED) => Promise.resolve().then(() => checkArchitecture(config, version)),
    accept: (source, version = SUPPORTED) => Promise.resolve().then(() => accept(source, version)),
    estimate,
    quantize: async (task) => quantize(task, await converter()),
    verify,
    measure: async (task, evaluation) => measure(task, evaluation, await helper()),
    reply: async (task, prompt, maxTokens) => reply(task, prompt, maxTokens, await helper()),
    chatTemplate,
    diagnose: async () => diagnose(dir, python, await availability()),
  };
}
