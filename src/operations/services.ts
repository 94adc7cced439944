import type { Accounts } from '../exp/accounts.js';
import type { ChatExp } from '../exp/chat.js';
import type { SourceCache } from '../hub/download/cache.js';
import type { HubClient } from '../hub/http/client.js';
import type { Fleet } from '../jobs/dispatch/redis/fleet.js';
import { FailureLogs } from '../jobs/failure-logs.js';
import type { JobQueue } from '../jobs/queue.js';
import type { StageParts } from '../pipeline/stages/stage.js';
import type { PreflightParts } from '../preflight/preflight.js';
import type { Destination } from '../publishing/destinations/destination.js';
import type { Shelf } from '../publishing/destinations/shelf.js';
import type { Store } from '../store/store.js';
import type { Settings } from '../support/settings.js';
import type { AdminNotes } from './shared/admin-notes.js';
import type { ModelSearch } from './shared/model-search.js';
import type { RateLimiter } from './shared/rate-limiter.js';

/** What operations work with. The command line builds each once. */
export interface Services extends PreflightParts, Pick<StageParts, 'siblings' | 'log' | 'redact'> {
  settings: Settings;
  store: Store;
  queue: JobQueue;
  /** Set only with `REDIS_URL`. */
  fleet?: Fleet;
  accounts: Accounts;
  chat: ChatExp;
  /** It gives up after a few seconds, as someone is waiting for the answer. */
  hub: HubClient;
  /** Where quants are published. It refuses a token that cannot write there. */
  destination: () => Promise<Destination>;
  /** Where they are read from. */
  shelf: Shelf;
  failureLogs: FailureLogs;
  cache: SourceCache;
  /** Each member's `HUB_COMMANDS_PER_MINUTE`. */
  hubAllowance: RateLimiter;
  models: ModelSearch;
  notes: AdminNotes;
}
