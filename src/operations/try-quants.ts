import type { Question } from '../formats/chat/question.js';
import { PURPOSE_NAMES } from '../model/purpose.js';
import type { TrialPlan } from '../pipeline/plan.js';
import { planTrial } from '../preflight/trial.js';
import { isClosed } from '../publishing/homes.js';
import type { JobId, QuantizeJob } from '../store/job.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type Venue, spendHubAllowance } from './shared/rights.js';
import { type Submitted, submit } from './shared/submit.js';

const SPEED_TEST = { prompt: 'Write a long story about a lighthouse keeper.', maxTokens: 128 };
const DRAWING_PROMPT =
  'Draw a fox beside a lighthouse, as one small SVG image. Answer with the SVG code and nothing else.';
/** A picture takes more tokens than a reply. */
const DRAWING_FACTOR = 2;

type Input = { jobId: number; venue?: Venue } & (
  | { activity: 'speed test' | 'drawing test' }
  /** `follows` is the trial that holds the conversation so far. */
  | { activity: 'chat'; variantIndex: number; prompt: string; follows?: JobId }
  /** The caller keeps the conversation, and sends all of it. */
  | { activity: 'chat'; variantIndex: number; question: Question }
);

/** Queues a free trial of the quants that a job has published. */
export async function tryQuants(services: Services, actor: Actor, input: Input): Promise<Submitted<TrialPlan>> {
  spendHubAllowance(services, actor, input.activity === 'chat' ? { repos: 1 } : undefined);
  const job = await jobToTry(services, actor, input.jobId);
  // What was published in private can be tried by members once its repo is public.
  const [{ id, variants }, source] = [job, actor.isAdmin ? job.source : { ...job.source, private: false }];
  const question = await questionOf(input, services);
  const variantIndex = input.activity === 'chat' ? input.variantIndex : undefined;
  const all = variants.filter(({ result }, at) => result && (variantIndex ?? at) === at);
  // A test of a whole ladder takes rungs that are evenly apart.
  const step = Math.ceil(all.length / services.settings.MAX_VARIANTS_PER_JOB);
  const published = all.filter((_, at) => at % step === 0);
  if (published.length === 0) throw new Refusal('no_such_job', 'That job has no such quant to try.');
  const trial = { ...question, activity: input.activity, of: id, variantIndex };
  return submit(services, actor, input.venue, () => planTrial(source, published, trial, services));
}

/** The job, if this actor may try its quants. */
export async function jobToTry({ store, settings }: Services, actor: Actor, jobId: number): Promise<QuantizeJob> {
  if (settings.TRY_MAX_TURNS === 0)
    throw new Refusal('try_off', 'Trying quants is switched off here.', { advice: 'Run it on your own machine.' });
  const [job] = await store.readJobs([jobId]);
  if (job?.kind !== 'quantize' || !job.variants.some(({ result }) => result))
    throw new Refusal('no_such_job', 'That job has no quants to try.');
  if (job.source.purpose)
    throw new Refusal('no_such_job', `That is ${PURPOSE_NAMES[job.source.purpose.kind]}, which does not chat.`);
  if (isClosed(job.source) && !actor.isAdmin)
    throw new Refusal('private_model', 'This model is private. Only an admin can try it.');
  return job;
}

async function questionOf(input: Input, { store, settings }: Services): Promise<Question> {
  const { TRY_MAX_TOKENS: maxTokens } = settings;
  if ('question' in input) return { ...input.question, maxTokens: Math.min(input.question.maxTokens, maxTokens) };
  if (input.activity !== 'chat') {
    return input.activity === 'speed test'
      ? { prompt: SPEED_TEST.prompt, earlier: [], maxTokens: Math.min(SPEED_TEST.maxTokens, maxTokens) }
      : { prompt: DRAWING_PROMPT, earlier: [], maxTokens: DRAWING_FACTOR * maxTokens };
  }
  const prompt = input.prompt.trim();
  if (prompt === '')
    throw new Refusal('invalid_prompt', 'Your message is empty.', { advice: 'Write something to answer.' });
  const [before] = input.follows === undefined ? [] : await store.readJobs([input.follows]);
  // Another job's conversation may be with a private model.
  if (before?.kind !== 'trial' || before.of !== input.jobId) return { prompt, earlier: [], maxTokens };
  const reply = before.errands[0]?.findings?.reply ?? '';
  return { prompt, earlier: [...before.earlier, { prompt: before.prompt, reply }], maxTokens };
}
