import { Failure } from '../../support/errors.js';
import { isHubError, type HubError } from './errors.js';

/** Runs a write, and explains the Hub's refusals in terms of publishing rather than reading. */
export async function withWriteErrors<T>(repo: string, write: () => Promise<T>): Promise<T> {
  try {
    return await write();
  } catch (cause) {
    if (isHubError(cause, 'hub_forbidden')) {
      const message = `HF_TOKEN may not write to ${repo} (${cause.serverMessage}). The operator needs to set one that may.`;
      throw new Failure('token_read_only', message, { cause, next: 'pause' });
    }
    if (isHubError(cause, 'model_not_found')) {
      const message = `${repo} is gone from the Hub, or HF_TOKEN cannot see it. Try again.`;
      throw new Failure('repo_missing', message, { cause, next: 'retry' });
    }
    throw cause;
  }
}

export function cardInvalid(cause: HubError): Failure {
  return new Failure('card_invalid', `The Hub rejects the model card (${cause.serverMessage}). Tell the operator.`, {
    cause,
  });
}
