import { impliedFormat } from '../formats/request.js';
import { jobsAheadOf } from '../jobs/forecast.js';
import { refuseTakenDown } from '../jobs/takedowns.js';
import type { Plan } from '../pipeline/plan.js';
import { asksBySize } from '../preflight/fit.js';
import { defaultFormat } from '../preflight/machine.js';
import { hubOrigin } from '../preflight/origin.js';
import { type PreflightContext, type Request, preflight } from '../preflight/preflight.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import type { Job } from '../store/schemas.js';
import { Problem, toProblem } from '../support/errors.js';
import { channelFor, whereElse } from './access.js';
import type { Context } from './commands/command.js';
import { admissionView } from './views/admission.js';
import type { View } from './views/view.js';
import { until, waitsOf } from './waits.js';

/** The answer links to the thread if it is there by then, and to the channel otherwise. */
const THREAD_WAIT_MS = 2000;

export function submitRequest(link: string, request: Partial<Request>, context: Context): Promise<View> {
  const chosen = [
    ...(request.format === undefined ? ['format'] : []),
    ...(request.bpw === undefined && !asksBySize(request) ? ['bpw'] : []),
  ];
  async function makePlan(): Promise<Plan> {
    const circumstances = preflightContextOf(link, context, request.base);
    const { plan } = await preflight({ ...request, format: await formatFor(request, context) }, circumstances, context);
    await refuseTakenDown(plan, await openHubDestination(context.hub, context.settings), context.store);
    return plan;
  }
  return submitPlan(makePlan, context, chosen);
}

/** `chosen` names the options that the member left out. */
export async function submitPlan(
  makePlan: () => Promise<Plan>,
  context: Context,
  chosen: string[] = [],
): Promise<View> {
  const { actor, queue, accounts, store } = context;
  const elsewhere = whereElse(context);
  if (elsewhere) return elsewhere;
  const admitted = await (async () => {
    const channel = await channelFor(context);
    const plan = await makePlan();
    return { plan, ...(await queue.submit({ plan, memberId: actor.id, isAdmin: actor.isAdmin, channel })) };
  })().catch((cause: unknown) => {
    const { code, message } = toProblem(cause);
    throw new Problem(code, `${message} No EXP was charged.`, { cause });
  });

  const { job } = admitted;
  const place = {
    jobsAhead: job ? jobsAheadOf(job, queue.open()) : 0,
    waitMs: job && waitsOf(context).get(job.id),
    balance: accounts.balanceOf(actor.id),
  };
  const jobById = (id: number): Job | undefined => store.recentJobs().find((it) => it.id === id);
  if (job) await until(queue, () => jobById(job.id)?.display.channelId !== undefined, THREAD_WAIT_MS);
  return admissionView({ ...admitted, ...place, chosen, standstill: queue.standstill(), jobById });
}

export async function formatFor(request: Partial<Request>, { machine, settings }: Context): Promise<string> {
  return request.format ?? impliedFormat(request) ?? defaultFormat(machine, settings.DEFAULT_FORMAT);
}

export function preflightContextOf(link: string, { hub, settings, actor }: Context, base?: string): PreflightContext {
  return {
    origin: () => hubOrigin(hub, link, base),
    destination: () => openHubDestination(hub, settings),
    allowPrivate: actor.isAdmin,
    advisory: false,
  };
}
