import assert from 'node:assert';
import { once } from 'node:events';
import type { Question } from '../formats/chat/question.js';
import { isOpen } from '../jobs/transitions.js';
import type { Findings } from '../pipeline/findings.js';
import type { Errand, JobId } from '../store/job.js';
import { Failure, Refusal, hasCode } from '../support/errors.js';
import { MINUTE_MS } from '../support/time.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type PublishedVariant, publishedVariants } from './shared/published-variants.js';
import { tryQuants } from './try-quants.js';

/** Older quants are not listed, and can be talked to all the same. */
const LISTED_REPOS = 30;

/** After this long, a turn that waits for its member's earlier one is refused. */
const EARLIER_TURN_MS = 2 * MINUTE_MS;

interface Input {
  /** A published variant's id. */
  model: string;
  question: Question;
  /** Cancels the turn. */
  signal: AbortSignal;
  onText: (piece: string) => void;
}

export async function listQuantsToChatWith(services: Services, actor: Actor): Promise<PublishedVariant[]> {
  const repos = services.store.findRepos([]).filter((it) => actor.isAdmin || !it.isClosed);
  return (await publishedVariants(services, actor, repos.slice(0, LISTED_REPOS))).filter(({ canChat }) => canChat);
}

/** One turn as a trial, with its limits, for a caller who waits for the reply. */
export async function chatWithQuant(
  services: Services,
  actor: Actor,
  { model, question, ...listening }: Input,
): Promise<Findings> {
  const { store, queue } = services;
  const repo = model.replace(/:[^:]*$/, '');
  const rows = store
    .findPublications([repo.toLowerCase()])
    .filter((it) => `${it.repo}:${it.label}` === model && (actor.isAdmin || !it.isClosed));
  // The turns are counted by job, so it is always the first that made the variant.
  const job = (await store.readJobs(rows.map(({ jobId }) => jobId))).find((it) => it.kind === 'quantize');
  if (!job)
    throw new Refusal('model_not_found', 'No such quant is published here.', { advice: '/v1/models lists them.' });
  if (queue.standstill())
    throw new Refusal('queue_standing', 'The queue is paused or waiting, so no quant can answer now.', {
      advice: 'Try again later.',
    });

  const variantIndex = job.variants.findIndex(
    ({ recipe, result }) => `${result?.repo ?? ''}:${recipe.label}` === model,
  );
  const trial = await afterEarlierTurns(services, actor, listening.signal, () =>
    tryQuants(services, actor, { jobId: job.id, activity: 'chat', variantIndex, question }),
  );
  assert(trial.job);
  const { findings, error } = await follow(services, actor, trial.job.id, listening);
  if (findings) return findings;
  throw error ? new Failure(error.code, error.summary, error) : cancelled();
}

/** A member has one trial at a time, but clients send several at once, or the next as soon as they have stopped one. */
async function afterEarlierTurns<T>(
  { queue }: Services,
  actor: Actor,
  signal: AbortSignal,
  submit: () => Promise<T>,
): Promise<T> {
  const deadline = Date.now() + EARLIER_TURN_MS;
  const isFree = (): boolean => !queue.open().some(({ kind, memberId }) => kind === 'trial' && memberId === actor.id);
  for (;;) {
    await queue.until(isFree, Math.max(0, deadline - Date.now()));
    if (signal.aborted) throw cancelled();
    try {
      return await submit();
    } catch (error) {
      if (!hasCode(error, 'too_many_jobs') || Date.now() >= deadline) throw error;
    }
  }
}

function cancelled(): Refusal {
  return new Refusal('cancelled', 'The turn was cancelled.');
}

/** A run that is tried again says the same from the start, so only what is new is passed on. */
async function follow(
  { queue }: Services,
  actor: Actor,
  jobId: JobId,
  { signal, onText }: Pick<Input, 'signal' | 'onText'>,
): Promise<Errand> {
  const errandOf = (): Errand | undefined =>
    queue.state.jobs.flatMap((it) => (it.id === jobId && 'errands' in it ? it.errands : []))[0];
  let sent = '';
  function send(text = ''): void {
    if (text.length <= sent.length) return;
    onText(text.slice(sent.length));
    sent = text;
  }
  function onProgress(id: JobId): void {
    if (id === jobId) send(queue.activity.of(jobId, errandOf()?.label ?? '')?.text);
  }
  const cancel = (): void => void queue.cancel(jobId, actor.id).catch(() => undefined);

  queue.on('progress', onProgress);
  signal.addEventListener('abort', cancel);
  try {
    if (signal.aborted) cancel();
    for (let errand = errandOf(); errand; errand = errandOf()) {
      send(errand.findings?.reply);
      if (!isOpen(errand)) return errand;
      await once(queue, 'change');
    }
    throw new Error('The trial was archived before it had ended');
  } finally {
    queue.off('progress', onProgress);
    signal.removeEventListener('abort', cancel);
  }
}
