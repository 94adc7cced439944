import type { Quant } from '../formats/quant.js';
import { sizeOfQuant } from '../formats/quant.js';
import { refuseBlocked } from '../jobs/blocks.js';
import type { Source } from '../model/source.js';
import { measuringOff } from '../pipeline/evaluation.js';
import type { ComparePlan } from '../pipeline/plan.js';
import { planComparison } from '../preflight/comparison.js';
import { checkHeaders, quantsOnHub } from '../preflight/quants.js';
import { Refusal } from '../support/errors.js';
import { formatBytes, formatParameters, truncate } from '../support/format.js';
import type { Settings } from '../support/settings.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type Venue, accessOf, preflightContextOf, requireRoleAndChannel, spendHubAllowance } from './shared/rights.js';
import { type Submitted, submit } from './shared/submit.js';

interface Input {
  url: string;
  base?: string;
  /** Each stands for a file, a type, or all the quants of a repo. */
  links: readonly string[];
  venue?: Venue;
}

/** No quant is larger than its source in 32 bits, with a second copy of a tied embedding and a header. */
const LARGEST_QUANT = { bytesPerParameter: 6, headerBytes: 64 * 2 ** 20 };

export async function compareQuants(services: Services, actor: Actor, input: Input): Promise<Submitted<ComparePlan>> {
  const { settings } = services;
  spendHubAllowance(services, actor);
  requireRoleAndChannel(services, actor, input.venue);
  return submit(services, actor, input.venue, async () => {
    if (settings.MEASURE_TOKENS === 0) throw measuringOff();
    const links = [...new Set(input.links)];
    if (!actor.isAdmin) refuseTooMany(links.length, settings);
    const quants = (await Promise.all(links.map((link) => quantsOnHub(accessOf(services, actor), link)))).flat();
    if (!actor.isAdmin) refuseTooMany(quants.length, settings);
    refuseBlocked(services.queue.state, { memberId: actor.id, errands: quants.map((quant) => ({ quant })) });
    const plan = await planComparison(quants, preflightContextOf(services, actor, input.url, input.base), services);
    for (const quant of quants) refuseOversized(quant, plan.source);
    await Promise.all(quants.map(checkHeaders));
    return plan;
  });
}

function refuseTooMany(count: number, { MAX_VARIANTS_PER_JOB: limit }: Settings): void {
  if (count <= limit) return;
  const advice = 'Link to fewer, or to single files.';
  throw new Refusal('too_many_variants', `A job can compare ${limit} quants and this has ${count}.`, { advice });
}

function refuseOversized(quant: Quant, { parameters }: Source): void {
  const bytes = sizeOfQuant(quant);
  if (bytes <= LARGEST_QUANT.bytesPerParameter * parameters + LARGEST_QUANT.headerBytes) return;
  const sizes = `${formatBytes(bytes)}, which is too large for a model of ${formatParameters(parameters)} parameters`;
  throw new Refusal('other_model', `${truncate(quant.name, 160)} takes ${sizes}.`, {
    advice: 'Compare it with its own source.',
  });
}
