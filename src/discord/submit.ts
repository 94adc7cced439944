import { once } from 'node:events';
import { ChannelType, type PermissionsString } from 'discord.js';
import type { JobQueue } from '../jobs/queue.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { hubOrigin } from '../preflight/origin.js';
import { type PreflightContext, type Request, preflight } from '../preflight/preflight.js';
import type { Job } from '../store/schemas.js';
import { Problem, toProblem } from '../support/errors.js';
import type { Context } from './commands/command.js';
import { admissionView } from './views/admission.js';
import type { View } from './views/view.js';

/** The answer links to the thread if it is there by then, and to the channel otherwise. */
const THREAD_WAIT_MS = 2000;

export async function submitRequest(link: string, request: Request, context: Context): Promise<View> {
  const { actor, queue, accounts, store } = context;
  const admitted = await (async () => {
    const channel = channelOf(context.interaction);
    const { plan } = await preflight(request, preflightContextOf(link, context), context);
    return { plan, ...(await queue.submit({ plan, memberId: actor.id, channel })) };
  })().catch((cause: unknown) => {
    const { code, message } = toProblem(cause);
    throw new Problem(code, `${message} No EXP was charged.`, { cause });
  });

  const balance = accounts.balanceOf(actor.id);
  if (admitted.job) await untilShown(queue, admitted.job.id);
  const jobById = (id: number): Job | undefined => store.recentJobs().find((job) => job.id === id);
  return admissionView({ ...admitted, balance, pause: queue.state.pause, jobById });
}

export function preflightContextOf(link: string, { hub, settings, actor }: Context): PreflightContext {
  return {
    origin: () => hubOrigin(hub, link),
    destination: () => openHubDestination(hub, settings),
    allowPrivate: actor.isAdmin,
    advisory: false,
  };
}

function channelOf({ channel, channelId, appPermissions }: Context['interaction']): Job['channel'] {
  const inThread = channel?.isThread() ?? true;
  const needed: PermissionsString[] = [
    'ViewChannel',
    inThread ? 'SendMessagesInThreads' : 'SendMessages',
    'EmbedLinks',
    'AttachFiles',
  ];
  const missing = appPermissions.missing(needed).map((name) => name.replace(/\B(?=[A-Z])/g, ' '));
  if (missing.length > 0) {
    const message = `I could not show progress here, as I lack ${missing.join(' and ')}. Ask an admin, or use another channel.`;
    throw new Problem('missing_permission', message);
  }
  const threadable = channel?.type === ChannelType.GuildText || channel?.type === ChannelType.GuildAnnouncement;
  return {
    id: channelId,
    parentId: (channel?.isThread() && channel.parentId) || undefined,
    takesThreads: threadable && appPermissions.has(['CreatePublicThreads', 'SendMessagesInThreads']),
  };
}

async function untilShown(queue: JobQueue, jobId: number): Promise<void> {
  const signal = AbortSignal.timeout(THREAD_WAIT_MS);
  const unshown = (): boolean =>
    queue.state.jobs.some((job) => job.id === jobId && job.display.channelId === undefined);
  while (unshown() && !signal.aborted) await once(queue, 'change', { signal }).catch(() => undefined);
}
