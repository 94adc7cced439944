import { join } from 'node:path';
import { ChatExp } from '../exp/chat.js';
import { FailureLogs } from '../jobs/failure-logs.js';
import type { Services } from '../operations/services.js';
import { AdminNotes } from '../operations/shared/admin-notes.js';
import { ModelSearch } from '../operations/shared/model-search.js';
import { RateLimiter } from '../operations/shared/rate-limiter.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { hubShelf } from '../publishing/destinations/shelf.js';
import { Siblings } from '../publishing/siblings.js';
import type { Core } from './core.js';

interface Parts extends Pick<Services, 'store' | 'queue' | 'fleet' | 'accounts' | 'settings'> {
  core: Core;
}

export function createServices({ core, ...parts }: Parts): Services {
  const { settings, store, fleet } = parts;
  const hub = core.hub.withShortRetries();
  return {
    ...core,
    ...parts,
    hub,
    machine: fleet ?? core.machine,
    destination: () => openHubDestination(hub, settings),
    shelf: hubShelf(hub),
    failureLogs: new FailureLogs(join(settings.DATA_DIR, 'logs', 'jobs')),
    siblings: new Siblings(core.cards, core.log),
    chat: new ChatExp(store.members, settings),
    hubAllowance: new RateLimiter(settings.HUB_COMMANDS_PER_MINUTE),
    models: new ModelSearch(hub),
    notes: new AdminNotes(core),
  };
}
