import { Failure } from '../../support/errors.js';
import { isHubError, type HubError } from './errors.js';

/** Runs a write, and words the Hub's refusals for someone who publishes rather than reads. */
export async function asWriter<T>(repo: string, write: () => Promise<T>): Promise<T> {
  try {
    return await write();
  } catch (cause) {
    if (isHubError(cause, 'hub_forbidden')) {
      const message = `HF_TOKEN may not write to ${repo} (${cause.said}). The operator needs to set one that may.`;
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
  return new Failure('card_invalid', `The Hub rejects the model card (${cause.said}). Tell the operator.`, { cause });
}
