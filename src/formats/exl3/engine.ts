import type { Explanation } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { ConverterVersion, Engine } from '../engine.js';
import { type Installation, exllamaEngine, required } from '../exllama/engine.js';
import { copyNamedTemplates } from '../folder/output.js';
import type { Task } from '../task.js';
import { accept, checkArchitecture } from './accept.js';
import { PINNED } from './architectures.js';
import { type Checkout, readCheckout } from './checkout.js';
import { diagnose } from './diagnose.js';
import { estimate } from './estimate.js';
import { acceptRecipe, requireFeatures } from './features.js';
import { mix } from './optimize/mix.js';
import { linkNeighbour } from './optimize/neighbour.js';
import { neighboursOf } from './optimize/option.js';
import { type Exl3Converter, quantize } from './quantize.js';
import { rehearseLoading } from './rehearsal.js';
import { allocate, calibrateOnItself } from './self/calibrate.js';
import { isSelfCalibrated } from './self/option.js';
import { verify } from './verify.js';
import { tooNew, tooOld } from './versions.js';

/** The checkout is read on every call, so one that is installed or upgraded needs no restart of the bot. */
export function createExl3Engine({
  dir,
  python,
  limits,
  workspaceDir,
  log,
}: Installation & { workspaceDir: string; log: Log }): Engine {
  const findCheckout = async (): Promise<Checkout | undefined> => (dir ? readCheckout(dir) : undefined);
  const converterVersion = async (): Promise<ConverterVersion> => (await findCheckout()) ?? PINNED;
  async function locate(): Promise<Checkout | Explanation> {
    const checkout = await findCheckout();
    if (checkout) return tooOld(checkout) ?? checkout;
    const operatorAdvice = dir ? 'EXLLAMAV3_DIR does not hold an ExLlamaV3 checkout.' : 'EXLLAMAV3_DIR is not set.';
    return { summary: 'ExLlamaV3 is not set up on this machine.', operatorAdvice };
  }

  /** The checkout may have changed since pre-flight. */
  async function converterFor({ recipe }: Task): Promise<Exl3Converter> {
    const checkout = await required(locate);
    requireFeatures(recipe, checkout);
    return { checkout, python, limits, log };
  }

  return {
    ...exllamaEngine({ tool: 'ExLlamaV3', file: 'evaluate_exl3.py', python, limits }, locate),
    converterVersion,
    async acceptConfig(config, remote) {
      checkArchitecture(config, remote ?? (await converterVersion()));
    },
    async accept(source, remote) {
      const judge = remote ?? (await converterVersion());
      const warnings = accept(source, judge).concat(tooNew(judge) ?? []);
      const checkout = await locate();
      // A worker with another version rehearses for itself.
      if ('summary' in checkout || checkout.version !== judge.version) return warnings;
      return warnings.concat(await rehearseLoading(source, { checkout, python, workspaceDir, log }));
    },
    acceptRecipe: async (recipe, source, remote) => acceptRecipe(recipe, source, remote ?? (await converterVersion())),
    estimate,
    calibrates: isSelfCalibrated,
    calibrate: async (task) => calibrateOnItself(task, await converterFor(task)),
    async quantize(task) {
      const converter = await converterFor(task);
      if (isSelfCalibrated(task.recipe)) return quantize(task, converter, await allocate(task, converter));
      const neighbours = neighboursOf(task.recipe);
      if (neighbours) return mix(task, neighbours, converter);
      return task.sharesWork ? linkNeighbour(task, converter) : quantize(task, converter);
    },
    verify: (task) => copyNamedTemplates(task).then(() => verify(task)),
    diagnose: async () => diagnose(dir, await findCheckout(), python),
  };
}
