import { join, resolve } from 'node:path';
import { Accounts } from '../exp/accounts.js';
import { JobQueue } from '../jobs/queue.js';
import { startMonitoring } from '../monitoring/server.js';
import type { Services } from '../operations/services.js';
import { folderDestination } from '../publishing/destinations/folder.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { folderShelf } from '../publishing/destinations/shelf.js';
import type { JobId } from '../store/job.js';
import { Store } from '../store/store.js';
import { Refusal, hasCode } from '../support/errors.js';
import { isWritableFolder } from '../support/files.js';
import { followLateJobs } from '../watch/follow-up.js';
import { Watcher } from '../watch/watcher.js';
import { createWeb } from '../web/app.js';
import { personalGate } from '../web/gate.js';
import { botCleanupTasks, scheduleCleanup } from './cleanup.js';
import { createCore } from './core.js';
import { createRunner } from './runner.js';
import { createServices } from './services.js';
import { loadSettings } from './settings.js';
import { stopRequested } from './signals.js';

export interface UiFlags {
  port?: number;
  out: string;
  upload?: boolean;
}

const USUAL_PORT = 8730;
const HOST = '127.0.0.1';

/** The one person pays nothing, waits for no approval and has no limit on turns. */
const UNLIMITED = { EXP_PER_VARIANT: 0, APPROVE_ABOVE_BILLIONS: 0, TRY_MAX_TURNS: Infinity, QUIET_HOURS: undefined };

export async function ui(flags: UiFlags): Promise<void> {
  const stopping = stopRequested();
  const { settings: given, log } = await loadSettings();
  // Its jobs stay apart from those of a bot that has the same settings.
  const settings = { ...given, ...UNLIMITED, DATA_DIR: join(given.DATA_DIR, 'ui'), WEB_URL: undefined };
  const out = resolve(flags.out);
  if (!flags.upload && !(await isWritableFolder(out)))
    throw new Refusal('invalid_option', `${out} is no folder that can be written to. Choose another --out.`);

  const core = createCore(settings, log, 'ui');
  if (flags.upload) await openHubDestination(core.hub, settings);
  const store = await Store.open(settings.DATA_DIR, { log });
  const accounts = new Accounts(store, 0);
  const queue = new JobQueue(store, accounts, settings);
  const inFolder = !flags.upload && {
    destination: () => Promise.resolve(folderDestination(out, core.hub)),
    shelf: folderShelf(out),
  };
  const services: Services = { ...createServices({ core, settings, queue, store, accounts }), ...inFolder };
  const runner = createRunner(
    core,
    services,
    inFolder ? inFolder.destination : () => openHubDestination(core.hub, settings),
  );
  const watcher = new Watcher(services);

  const port = flags.port ?? settings.HTTP_PORT ?? USUAL_PORT;
  const server = await startMonitoring({
    host: HOST,
    port,
    queue,
    log,
    isConnected: () => true,
    web: createWeb(services, personalGate()),
  }).catch((error: unknown) => {
    throw hasCode(error, 'port_taken')
      ? new Refusal('port_taken', `Port ${port} is taken. Choose another with --port.`)
      : error;
  });
  archiveWhenFinished(services);
  followLateJobs(services);
  void runner.start();
  watcher.start();
  const stopHousekeeping = scheduleCleanup(
    botCleanupTasks({ ...core, settings, queue, failureLogs: services.failureLogs }),
    log,
  );
  console.log(
    `Quantsmith is at http://${HOST}:${server.port}/\nQuants go to ${flags.upload ? 'the Hub' : out}. Ctrl-C stops it, and the next start goes on.`,
  );

  await stopping;
  stopHousekeeping();
  server.close();
  await Promise.all([watcher.stop(), runner.stop('shutdown'), core.workspace.stopAll()]).finally(() => store.close());
}

/** With no Discord to announce a result in, a job is done with as soon as it has finished. */
function archiveWhenFinished({ queue, log }: Services): void {
  const archiving = new Set<JobId>();
  queue.on('change', () => {
    for (const { id, finishedAt } of queue.state.jobs) {
      if (finishedAt === undefined || archiving.has(id)) continue;
      archiving.add(id);
      queue
        .setDisplay(id, { announced: true })
        .then(() => queue.archiveAnnounced())
        .catch((error: unknown) => log.warn('Could not archive a job', { error }))
        .finally(() => archiving.delete(id));
    }
  });
}
