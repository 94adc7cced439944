import { orderQuants } from '../../operations/order-quants.js';
import type { Submitted } from '../../operations/shared/submit.js';
import { asksBySize } from '../../preflight/fit.js';
import type { Request } from '../../preflight/preflight.js';
import type { Job, JobId } from '../../store/job.js';
import { venueOf } from '../venue.js';
import { admissionView } from '../views/admission.js';
import type { View } from '../views/view.js';
import type { Context } from './command.js';

/** The answer links to the thread if it is there by then, and to the channel otherwise. */
const THREAD_WAIT_MS = 2000;

export async function order(url: string, request: Partial<Request>, context: Context, isFree = false): Promise<View> {
  const submitted = await orderQuants(context.services, context.actor, {
    url,
    request,
    isFree,
    venue: venueOf(context),
  });
  const chosen = [
    ...(request.format === undefined ? ['format'] : []),
    ...(request.bpw === undefined && !asksBySize(request) ? ['bpw'] : []),
  ];
  return admitted(submitted, context, chosen);
}

/** `chosen` names the options that the member left out. */
export async function admitted(
  submitted: Submitted,
  { services, actor }: Context,
  chosen: string[] = [],
): Promise<View> {
  const { job } = submitted;
  const jobById = (id: JobId): Job | undefined => services.store.recentJobs().find((it) => it.id === id);
  if (job) await services.queue.until(() => jobById(job.id)?.display.channelId !== undefined, THREAD_WAIT_MS);
  return admissionView({ ...submitted, chosen, jobById, mayApprove: actor.isAdmin });
}
