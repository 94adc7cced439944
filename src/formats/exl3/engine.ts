import { listGpus } from '../../process/gpus.js';
import type { ProcessLimits } from '../../process/supervise.js';
import { Failure } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { ConverterVersion, Engine } from '../engine.js';
import { chatTemplate, measure, reply } from '../exllama/evaluate.js';
import type { Helper } from '../exllama/helper.js';
import { accept, checkArchitecture } from './accept.js';
import { PINNED } from './architectures.js';
import { type Checkout, readCheckout } from './checkout.js';
import { diagnose } from './diagnose.js';
import { estimate } from './estimate.js';
import { mix } from './optimize/mix.js';
import { linkNeighbour } from './optimize/neighbour.js';
import { neighboursOf } from './optimize/option.js';
import { quantize } from './quantize.js';
import { verify } from './verify.js';
import { tooNew, tooOld } from './versions.js';

interface Exl3Options {
  /** The ExLlamaV3 checkout. */
  dir: string | undefined;
  python: string;
  limits: ProcessLimits;
  log: Log;
}

/** The checkout is read on every call, so one that is installed or upgraded needs no restart of the bot. */
export function createExl3Engine({ dir, python, limits, log }: Exl3Options): Engine {
  const findCheckout = async (): Promise<Checkout | undefined> => (dir ? readCheckout(dir) : undefined);
  const converterVersion = async (): Promise<ConverterVersion> => (await findCheckout()) ?? PINNED;
  const noCheckout = dir
    ? 'EXLLAMAV3_DIR does not hold an ExLlamaV3 checkout.'
    : 'ExLlamaV3 is not set up on this machine (EXLLAMAV3_DIR is not set).';

  async function requireCheckout(): Promise<Checkout> {
    const checkout = await findCheckout();
    if (!checkout) {
      throw new Failure('engine_broken', `${noCheckout} The operator can run quantsmith doctor.`, { next: 'pause' });
    }
    const outdated = tooOld(checkout);
    if (outdated) throw new Failure('engine_broken', outdated, { next: 'pause' });
    return checkout;
  }
  const helper = async (): Promise<Helper> => ({
    tool: 'ExLlamaV3',
    script: 'evaluate_exl3.py',
    dir: (await requireCheckout()).dir,
    python,
    limits,
  });

  return {
    async availability() {
      const checkout = await findCheckout();
      if (!checkout) return { available: false, reason: noCheckout };
      const outdated = tooOld(checkout);
      if (outdated) return { available: false, reason: outdated };
      if ((await listGpus()).length === 0)
        return { available: false, reason: 'This machine has no working NVIDIA GPU.' };
      return { available: true, version: `ExLlamaV3 ${checkout.version}` };
    },
    converterVersion,
    async acceptConfig(config, remote) {
      checkArchitecture(config, remote ?? (await converterVersion()));
    },
    async accept(source, remote) {
      const judge = remote ?? (await converterVersion());
      return accept(source, judge).concat(tooNew(judge) ?? []);
    },
    estimate,
    async quantize(task) {
      const converter = { checkout: await requireCheckout(), python, limits, log };
      const neighbours = neighboursOf(task.recipe);
      if (neighbours) return mix(task, neighbours, converter);
      return task.sharesWork ? linkNeighbour(task, converter) : quantize(task, converter);
    },
    verify,
    measure: async (task, evaluation) => measure(task, evaluation, await helper()),
    reply: async (task, prompt, maxTokens) => reply(task, prompt, maxTokens, await helper()),
    chatTemplate,
    diagnose: async () => diagnose(dir, await findCheckout(), python),
  };
}
