import { randomUUID } from 'node:crypto';
import { ButtonStyle } from 'discord.js';
import { FEW_BITS, orderQuants } from '../../operations/order-quants.js';
import type { Submitted } from '../../operations/shared/submit.js';
import { asksBySize } from '../../preflight/fit.js';
import type { Request } from '../../preflight/preflight.js';
import type { Job, JobId } from '../../store/job.js';
import { Refusal, hasCode, keepRefusal, textForMembers } from '../../support/errors.js';
import { venueOf } from '../venue.js';
import { admissionView } from '../views/admission.js';
import { plain } from '../views/markup.js';
import { type View, button, rows, text } from '../views/view.js';
import type { Button, Context } from './command.js';

/** The answer links to the thread if it is there by then, and to the channel otherwise. */
const THREAD_WAIT_MS = 2000;

interface Wish {
  url: string;
  request: Partial<Request>;
  isFree: boolean;
}

/** Each member's last order that waits for their yes. A button's id has no room for it, and a restart forgets it. */
const unconfirmed = new Map<string, Wish & { id: string }>();

export async function order(url: string, request: Partial<Request>, context: Context, isFree = false): Promise<View> {
  try {
    return await place({ url, request, isFree }, context, true);
  } catch (error) {
    if (!hasCode(error, FEW_BITS)) throw error;
    const id = randomUUID();
    unconfirmed.set(context.actor.id, { url, request, isFree, id });
    return {
      ...text(`⚠️ ${plain(textForMembers(keepRefusal(error)))}`, 'No EXP is charged unless you confirm.'),
      components: rows([button('Confirm, and make it anyway', `confirm:${id}`, ButtonStyle.Danger)]),
    };
  }
}

export const confirmButton: Button = {
  name: 'confirm',
  charges: true,
  run([id], _, context) {
    const wish = unconfirmed.get(context.actor.id);
    if (!wish || wish.id !== id)
      throw new Refusal('expired', 'That question has been answered, has lapsed, or was for someone else.', {
        advice: 'Use /quant again.',
      });
    unconfirmed.delete(context.actor.id);
    return place(wish, context, false);
  },
};

async function place(wish: Wish, context: Context, asksFirst: boolean): Promise<View> {
  const submitted = await orderQuants(context.services, context.actor, { ...wish, venue: venueOf(context), asksFirst });
  const { request } = wish;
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
