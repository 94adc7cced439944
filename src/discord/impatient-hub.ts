import { HubClient } from '../hub/client.js';
import { HubError } from '../hub/errors.js';
import type { Services } from './services.js';

const LONGEST_WAIT_MS = 5000;
const MAX_ATTEMPTS = 3;

/** The Hub as commands see it. A job sits out a long rate limit; a member would rather be told when to come back. */
export class ImpatientHub extends HubClient {
  constructor({ settings, log }: Pick<Services, 'settings' | 'log'>) {
    super({
      endpoint: settings.HF_ENDPOINT,
      token: settings.HF_TOKEN,
      maxAttempts: Math.min(MAX_ATTEMPTS, settings.HF_RETRY_MAX_ATTEMPTS),
      baseDelayMs: settings.HF_RETRY_BASE_DELAY_MS,
      log,
    });
  }

  override retrying<T>(operation: () => Promise<T>, options?: Parameters<HubClient['retrying']>[1]): Promise<T> {
    return super.retrying(() => operation().catch(giveUpIfLong), options);
  }
}

function giveUpIfLong(error: unknown): never {
  if (!(error instanceof HubError) || (error.retryInMs ?? 0) <= LONGEST_WAIT_MS) throw error;
  throw new HubError(error.code, error.message, { status: error.status, next: error.next, cause: error });
}
