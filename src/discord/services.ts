import type { Accounts } from '../exp/accounts.js';
import type { ChatExp } from '../exp/chat.js';
import type { SourceCache } from '../hub/download/cache.js';
import type { HubClient } from '../hub/http/client.js';
import type { FailureLogs } from '../jobs/failure-logs.js';
import type { JobQueue } from '../jobs/queue.js';
import type { Fleet } from '../jobs/dispatch/redis/fleet.js';
import type { StageParts } from '../pipeline/stages/stage.js';
import type { PreflightParts } from '../preflight/preflight.js';
import type { Store } from '../store/store.js';
import type { SettingsWith } from '../support/settings.js';
import type { AdminNotes } from './admin-notes.js';

export interface Services extends PreflightParts, Pick<StageParts, 'cards' | 'log' | 'redact'> {
  settings: SettingsWith<'BOT_TOKEN' | 'GUILD_ID'>;
  store: Store;
  queue: JobQueue;
  /** Set only with `REDIS_URL`. */
  fleet?: Fleet;
  accounts: Accounts;
  chat: ChatExp;
  failureLogs: FailureLogs;
  hub: HubClient;
  cache: SourceCache;
}

/** What the bot adds once it has a client. */
export interface BotServices extends Services {
  notes: AdminNotes;
}
