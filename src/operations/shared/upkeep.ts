// What ordering and refreshing share, to keep a model's published quants up to date.
import { liftTakedown } from '../../jobs/takedowns.js';
import type { Source } from '../../model/source.js';
import type { QuantizePlan, RefreshPlan } from '../../pipeline/plan.js';
import { type Surveyed, survey } from '../../publishing/homes.js';
import type { Channel } from '../../store/job.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';
import { submissionOf } from './submit.js';

/**
 * The repos with quants of a model that this actor may know of. Without `found`, the Hub is searched for them. Any that is
 * seen to hold an earlier version of the model may be retired from then on.
 */
export async function surveyFor(
  services: Services,
  actor: Actor,
  source: Source,
  found?: string[],
): Promise<Surveyed[]> {
  const { queue, store } = services;
  const destination = await services.destination();
  const recorded = store.publicationsOf(source).map(({ repo }) => repo);
  const homes = await survey(destination, source, [...recorded, ...(found ?? (await destination.gather(source, [])))]);

  const guarded = queue.publishedOf(source).map(({ repo }) => repo);
  const outdated = homes
    .filter((home) => home.outdated.length === home.variants.length)
    .map(({ name }) => destination.idOf(name))
    .filter((id) => guarded.includes(id));
  if (outdated.length > 0)
    await queue.change((state) => outdated.forEach((id) => liftTakedown(state, id, queue.nextJobId() - 1)));
  return homes.filter(({ repo }) => actor.isAdmin || !repo.private);
}

/** Queues a plan free of charge, and gives the numbers of the jobs that will carry it out. */
export async function queueUpkeep(
  services: Services,
  actor: Actor,
  plan: QuantizePlan | RefreshPlan,
  channel: Channel | undefined,
): Promise<number[]> {
  const { job, joined } = await services.queue.submit(submissionOf(services, actor, plan, { channel, isFree: true }));
  return [...new Set([...(job ? [Number(job.id)] : []), ...joined.map(({ jobId }) => jobId)])];
}
