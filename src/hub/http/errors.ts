import { z } from 'zod';
import { Failure, type NextStep, type ProblemOptions, messageOf } from '../../support/errors.js';
import { formatDuration, truncate } from '../../support/format.js';
import { redact } from '../../support/redact.js';
import { parseJson } from '../../support/text.js';

interface Details extends ProblemOptions {
  next?: NextStep;
  status?: number;
  /** What the server gave as its reason, made safe to show. */
  serverMessage?: string;
  /** Set when sending the same request again may help: the least time to wait first. */
  retryInMs?: number;
}

export const CANNOT_PUBLISH = 'Nothing can be published with the present Hub token.';
/** For an outage. A queued job waits by itself, and is shown without this. */
const TRY_LATER = { advice: 'Try again later.', retryInMs: 0 };

const UNIT_SECONDS = { second: 1, minute: 60, hour: 3600, day: 86_400 };
/** The Hub's longest quota is a day's. */
const LONGEST_WAIT_SECONDS = 2 * UNIT_SECONDS.day;

const errorBodySchema = z.object({ error: z.string(), errors: z.array(z.object({ message: z.string() })) }).partial();

/** A request that the Hub or its storage turned down or did not answer. */
export class HubError extends Failure {
  readonly status: number | undefined;
  readonly serverMessage: string;
  readonly retryInMs: number | undefined;

  constructor(code: string, summary: string, details: Details = {}) {
    super(code, summary, { next: details.retryInMs === undefined ? 'give-up' : 'retry', ...details });
    this.status = details.status;
    this.serverMessage = details.serverMessage ?? '';
    this.retryInMs = details.retryInMs;
  }
}

export function isHubError(error: unknown, ...codes: string[]): error is HubError {
  return error instanceof HubError && codes.includes(error.code);
}

/** Whether the Hub refused to create something that is already there. */
export function isConflict(error: unknown): boolean {
  return isHubError(error, 'hub_rejected') && error.status === 409;
}

export function connectionLost(cause: unknown): HubError {
  const message = `The connection to the Hub failed (${sanitize(messageOf(cause))}).`;
  return new HubError('hub_unreachable', message, { cause, ...TRY_LATER });
}

export function badReply(what: string, cause?: unknown): HubError {
  return new HubError('hub_bad_reply', `The Hub sent ${what}.`, { cause, ...TRY_LATER });
}

export function unreadableReply(cause: unknown): HubError {
  return badReply('an answer that we cannot read', cause);
}

/** Shortens a server's message to one line with no token or signed link. */
export function sanitize(text: string): string {
  return truncate(redact(text.slice(0, 5000)).replace(/\s+/g, ' ').trim(), 300).replace(/\.$/, '');
}

interface ResponseContext {
  header?: (name: string) => string | undefined;
  fromHub?: boolean;
  hadToken?: boolean;
}

/** Gives an error response a code, a message and a next step. */
export function explainRejection(status: number, text: string, context: ResponseContext = {}): HubError {
  const { header = () => undefined, fromHub = true, hadToken = true } = context;
  const serverMessage = sanitize(text);
  const hubCode = header('x-error-code');
  const reason = serverMessage ? `${status}: ${serverMessage}` : String(status);
  const error = (code: string, message: string, details?: Details): HubError =>
    new HubError(code, message, { status, serverMessage, ...details });

  if (status === 429) {
    const retryInMs = Math.min(LONGEST_WAIT_SECONDS, Math.max(resetSeconds(header), secondsNamedIn(text))) * 1000;
    const when = retryInMs > 0 ? `in ${formatDuration(retryInMs)}` : 'later';
    return error('hub_rate_limited', 'The Hub is limiting our requests.', { advice: `Try again ${when}.`, retryInMs });
  }
  // The storage host ends a part that has stalled with a 400, and takes it again on the same link.
  const hasTimedOut = status === 408 || (!fromHub && serverMessage.startsWith('RequestTimeout'));
  if (status >= 500 || hasTimedOut || (status === 409 && /conflicting operation/i.test(serverMessage))) {
    return error('hub_unavailable', `The Hub is having trouble (${reason}).`, TRY_LATER);
  }
  if (hubCode === 'EgressLimitReached' || (status === 402 && /egress/i.test(serverMessage))) {
    const operatorAdvice = 'The operator needs to wait until it is renewed, or raise it in the billing settings.';
    const message = `The Hub account has used up its download allowance (${reason}).`;
    return error('hub_egress_limit', message, { operatorAdvice, next: 'pause' });
  }
  if (!fromHub) {
    // The storage host knows nothing of tokens or repos, so a refusal there most likely means an expired link.
    return error('link_refused', `The Hub's storage refused a link (${reason}).`, TRY_LATER);
  }
  if (hubCode === 'GatedRepo' || (status === 403 && /gated repo/i.test(serverMessage))) {
    const operatorAdvice = hubCode
      ? "The operator needs to request access on the model's page, with the account of HF_TOKEN."
      : 'The operator needs to allow gated repos in the settings of HF_TOKEN.';
    return error('model_gated', 'This model is gated.', { operatorAdvice });
  }
  if (status === 403 && /resource is disabled/i.test(serverMessage)) return modelDisabled();
  if (hubCode === 'RevisionNotFound') {
    return error('revision_not_found', 'The repo has no such branch, tag or commit. Check the link.');
  }
  if (hubCode === 'EntryNotFound') return error('file_not_found', 'A file is no longer on the Hub. Ask again.');
  if (status === 401 && hadToken && hubCode !== 'RepoNotFound') {
    const operatorAdvice = 'The Hub does not accept HF_TOKEN. The operator needs to set a new one with write access.';
    return error('token_invalid', 'Signing in to the Hub failed.', { operatorAdvice, next: 'pause' });
  }
  if (status === 401 || status === 404) {
    return error('model_not_found', 'The repo is not on the Hub, or it is private. Check the link.');
  }
  if (
    status === 403 &&
    /storage patterns?|account (is|was|has been) (blocked|suspended|restricted)/i.test(serverMessage)
  ) {
    const operatorAdvice = "The operator needs to write to Hugging Face's support, as a new token will not help.";
    return error('hub_blocked', `The Hub has blocked this account's uploads (${reason}).`, {
      operatorAdvice,
      next: 'pause',
    });
  }
  // A 400 may quote a card or a repo's name, in which one word proves nothing.
  const isFull = /storage (limit|space|quota)|(out of|enough) storage/i.test(serverMessage);
  if (status === 402 || isFull || (status !== 400 && /quota/i.test(serverMessage))) {
    const operatorAdvice = 'The operator needs to free some or buy more.';
    return error('hub_quota', `The Hub account is out of storage (${reason}).`, { operatorAdvice, next: 'pause' });
  }
  if (status === 403) {
    return error('hub_forbidden', `The Hub denied access (${reason}).`, {
      operatorAdvice: "The operator needs to check HF_TOKEN's rights.",
    });
  }
  return error('hub_rejected', `The Hub rejected a request (${reason}).`, {
    operatorAdvice: 'The operator can find the request in the log.',
  });
}

export function modelDisabled(): HubError {
  return new HubError('model_disabled', 'The Hub has disabled this repo. Look for another copy of the model.');
}

/** Every response has a `RateLimit` header, so its time explains a 429 only when no requests are left. */
function resetSeconds(header: (name: string) => string | undefined): number {
  const reset = /\br=0\s*;\s*t=(\d+)/.exec(header('ratelimit') ?? '')?.[1];
  const after = reset ?? header('retry-after') ?? '0';
  return (/^[\d.]+$/.test(after) ? Number(after) : (Date.parse(after) - Date.now()) / 1000) || 0;
}

/** The quotas on commits and on new repos name their wait only in words, such as "in about 1 hour". */
function secondsNamedIn(text: string): number {
  const waits = text
    .toLowerCase()
    .matchAll(/(?<!\b(?:per|every) )\b(\d+(?:\.\d+)?|an?|one) ?(second|minute|hour|day)s?\b/g);
  const [, count, unit] = [...waits].at(-1) ?? [];
  return unit === undefined ? 0 : (Number(count) || 1) * UNIT_SECONDS[unit as keyof typeof UNIT_SECONDS];
}

/** The Hub answers in JSON, and its storage host in XML. */
export function messageInBody(body: string): string | undefined {
  const reply = parseJson(errorBodySchema, body);
  const storageCode = /<Code>(\w+)<\/Code>/.exec(body)?.[1];
  return reply?.error ?? reply?.errors?.map(({ message }) => message).join('; ') ?? storageCode;
}

/** Runs a write, and explains the Hub's refusals in terms of publishing rather than reading. */
export async function withWriteErrors<T>(repo: string, write: () => Promise<T>): Promise<T> {
  try {
    return await write();
  } catch (cause) {
    if (isHubError(cause, 'hub_forbidden')) {
      const operatorAdvice = `HF_TOKEN may not write to ${repo} (${cause.serverMessage}). The operator needs to set one that may.`;
      throw new Failure('token_read_only', CANNOT_PUBLISH, { cause, operatorAdvice, next: 'pause' });
    }
    if (isHubError(cause, 'model_not_found')) {
      const message = `${repo} is gone from the Hub, or cannot be seen.`;
      throw new Failure('repo_missing', message, { cause, advice: 'Try again.', next: 'retry' });
    }
    throw cause;
  }
}

export function cardInvalid(cause: HubError): Failure {
  return new Failure('card_invalid', `The Hub rejects the model card (${cause.serverMessage}).`, {
    cause,
    operatorAdvice: 'The operator can check CARD_TEMPLATE, if one is set.',
  });
}
