import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { z } from 'zod';
import type { Services } from '../operations/services.js';
import { textFor } from '../operations/shared/admin-notes.js';
import { Problem, Refusal, textForOperators, toProblem } from '../support/errors.js';

export const errorSchema = z.object({ error: z.object({ code: z.string(), message: z.string() }) });
export type ErrorBody = z.infer<typeof errorSchema>;

const REFUSALS: [code: RegExp, status: ContentfulStatusCode][] = [
  [/^unauthorized$/, 401],
  [/^(not_enough_exp|daily_spend_cap)$/, 402],
  [/^(admin_only|(role|channel)_needed|not_your_job|blocked|private_model|cross_site|wrong_host)$/, 403],
  [/^(no_such_|(model_)?not_found$|taken_down$)/, 404],
  [/^(already_|job_finished$|nothing_to_|queue_standing$|cancelled$|stopping$)/, 409],
  [/^body_too_large$/, 413],
  [/^not_json$/, 415],
  [/^(slow_down|too_many_(jobs|turns|streams))$/, 429],
];
/** A runtime finds these only once it has the quant, but they are the request's faults. */
const CALLERS_FAULTS = ['invalid_prompt', 'template_failed', 'not_a_chat_model', 'not_runnable'];

/** What a caller is told of an error. What only an operator can mend goes to the admins too. */
export function answerTo(
  error: unknown,
  { log, notes, redact }: Services,
  viewer: { isAdmin: boolean },
): { status: ContentfulStatusCode; body: ErrorBody } {
  const problem = toProblem(error);
  const { code } = problem;
  if (code === 'internal') log.error('Could not answer a request', { error });
  if (problem.operatorAdvice && !viewer.isAdmin) notes.add(code, textForOperators(problem));

  const message =
    code === 'internal'
      ? 'Something unexpected went wrong. The log has the details.'
      : redact(textFor(viewer, problem));
  return { status: statusOf(problem), body: { error: { code, message } } };
}

function statusOf(problem: Problem): ContentfulStatusCode {
  const listed = REFUSALS.find(([pattern]) => pattern.test(problem.code))?.[1];
  if (listed ?? (problem instanceof Refusal || CALLERS_FAULTS.includes(problem.code))) return listed ?? 400;
  return /^(hub|discord)_/.test(problem.code) ? 503 : 500;
}
