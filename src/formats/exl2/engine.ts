import type { Explanation } from '../../support/errors.js';
import type { Engine } from '../engine.js';
import { type Installation, exllamaEngine, required } from '../exllama/engine.js';
import { copyNamedTemplates } from '../folder/output.js';
import { accept, checkArchitecture } from './accept.js';
import { diagnose } from './diagnose.js';
import { estimate } from './estimate.js';
import { quantize } from './quantize.js';
import { verify } from './verify.js';
import { SUPPORTED, whyUnusable } from './version.js';

export function createExl2Engine({ dir, python, limits }: Installation): Engine {
  const locate = async (): Promise<{ dir: string; version: string } | Explanation> =>
    (await whyUnusable(dir)) ?? { dir: dir ?? '', version: SUPPORTED.version };
  const shared = exllamaEngine({ tool: 'ExLlamaV2', file: 'evaluate_exl2.py', python, limits }, locate);
  return {
    ...shared,
    converterVersion: () => Promise.resolve(SUPPORTED),
    acceptConfig: (config, version = SUPPORTED) => Promise.resolve().then(() => checkArchitecture(config, version)),
    accept: (source, version = SUPPORTED) => Promise.resolve().then(() => accept(source, version)),
    estimate,
    quantize: async (task) => quantize(task, { ...(await required(locate)), python, limits }),
    verify: (task) => copyNamedTemplates(task).then(() => verify(task)),
    diagnose: async () => diagnose(dir, python, await shared.availability()),
  };
}
