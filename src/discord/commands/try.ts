import type { Purpose } from '../../pipeline/errand.js';
import { planTry } from '../../preflight/try.js';
import type { Job } from '../../store/schemas.js';
import { Refusal } from '../../support/errors.js';
import { channelFor } from '../access.js';
import { standstillLine } from '../views/progress.js';
import { talkButton } from '../views/tries.js';
import { type View, rows, text } from '../views/view.js';
import type { Button, Context } from './command.js';

const SPEED_TEST = { prompt: 'Write a long story about a lighthouse keeper.', maxTokens: 128 };
const DRAWING_PROMPT =
  'Draw a fox beside a lighthouse, as one small SVG image. Answer with the SVG code and nothing else.';
/** A picture takes more tokens than a reply. */
const DRAWING_FACTOR = 2;

/** For a job with several variants. */
export const tryButton: Button = {
  name: 'try',
  async run([jobId], _, context) {
    const job = await jobToTry(jobId, context);
    const buttons = job.variants.flatMap(({ recipe, result }, at) =>
      result ? [talkButton(recipe.label, job.id, at)] : [],
    );
    return { ...text('Which one do you want to talk to?'), components: rows(buttons) };
  },
};

/** Its arguments are the job, the variant's place in it, and the turn that it follows, if any. */
export const chatButton: Button = {
  name: 'chat',
  reachesHub: true,
  asks: { title: 'Try it', label: 'Your message, which others here will see', maxLength: 2000 },
  async run([jobId, place, follows, typed = ''], _, context) {
    const prompt = typed.trim();
    if (prompt === '') throw new Refusal('invalid_prompt', 'Your message is empty. Write something to answer.');
    const job = await jobToTry(jobId, context);
    const [before] = follows ? await context.store.readJobs([Number(follows)]) : [];
    const { errand, findings } = before?.variants[0] ?? {};
    const earlier =
      errand?.kind === 'reply' ? [...errand.earlier, { prompt: errand.prompt, reply: findings?.reply ?? '' }] : [];
    return submitTry(
      job,
      { kind: 'chat', place: Number(place) },
      { prompt, earlier, maxTokens: context.settings.TRY_MAX_TOKENS },
      context,
    );
  },
};

export const speedButton: Button = {
  name: 'speed',
  reachesHub: true,
  async run([jobId], _, context) {
    const job = await jobToTry(jobId, context);
    const maxTokens = Math.min(SPEED_TEST.maxTokens, context.settings.TRY_MAX_TOKENS);
    return submitTry(job, { kind: 'speed test' }, { ...SPEED_TEST, maxTokens }, context);
  },
};

export const drawButton: Button = {
  name: 'draw',
  reachesHub: true,
  async run([jobId], _, context) {
    const job = await jobToTry(jobId, context);
    const maxTokens = DRAWING_FACTOR * context.settings.TRY_MAX_TOKENS;
    return submitTry(job, { kind: 'drawing test' }, { prompt: DRAWING_PROMPT, maxTokens }, context);
  },
};

async function jobToTry(jobId: string | undefined, { store, actor, settings }: Context): Promise<Job> {
  if (settings.TRY_MAX_TURNS === 0)
    throw new Refusal('try_off', 'Trying quants is switched off here. Run it on your own machine.');
  const [job] = await store.readJobs([Number(jobId)]);
  if (!job?.variants.some(({ result }) => result)) throw new Refusal('no_such_job', 'That job has no quants to try.');
  if (job.source.private && !actor.isAdmin)
    throw new Refusal('private_model', 'This model is private. Only an admin can try it.');
  return job;
}

async function submitTry(
  job: Job,
  { kind, place }: Omit<Extract<Purpose, { of: number }>, 'of'>,
  asking: Omit<Parameters<typeof planTry>[2], 'purpose'>,
  context: Context,
): Promise<View> {
  const { queue, actor } = context;
  const channel = { ...(await channelFor(context)), takesThreads: false };
  const published = job.variants.filter(({ result }, at) => result && (place === undefined || at === place));
  const plan = await planTry(job, published, { ...asking, purpose: { kind, of: job.id, place } }, context);
  await queue.submit({ plan, memberId: actor.id, channel });
  return text(
    'The answer will appear here. It is free, and starts when the variant that is being made, if any, is done.',
    standstillLine(queue.standstill()),
  );
}
