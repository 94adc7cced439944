import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { Bot } from '../discord/bot.js';
import { Accounts } from '../exp/accounts.js';
import { removeLeftovers } from '../jobs/leftovers.js';
import { JobQueue } from '../jobs/queue.js';
import type { WebListener } from '../monitoring/server.js';
import type { Services } from '../operations/services.js';
import { checkTemplate } from '../publishing/card/check.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { Store, lockDataFolder } from '../store/store.js';
import { readEnvironment } from '../support/environment.js';
import { Refusal } from '../support/errors.js';
import { packageVersion } from '../support/package.js';
import { parseSettings } from '../support/settings.js';
import { followLateJobs } from '../watch/follow-up.js';
import { Watcher } from '../watch/watcher.js';
import { checkSettings } from './checks/settings.js';
import { checkTexts, logProblems } from './checks/texts.js';
import { botCleanupTasks, scheduleCleanup } from './cleanup.js';
import { createCore } from './core.js';
import { createRunner } from './runner.js';
import { createServices } from './services.js';
import { logFor } from './settings.js';
import { stopRequested } from './signals.js';

export async function start(): Promise<void> {
  const stopping = stopRequested();
  const settings = parseSettings(await readEnvironment(), ['BOT_TOKEN', 'GUILD_ID', 'HF_TOKEN']);
  if (settings.WEB_URL !== undefined && settings.HTTP_PORT === undefined)
    throw new Refusal(
      'invalid_settings',
      'WEB_URL is set, and HTTP_PORT is not. Set the port that this address leads to in .env.',
    );
  // Before the log is opened, or a second bot could rotate it under the first.
  const lock = lockDataFolder(settings.DATA_DIR);
  const log = logFor(settings, settings.LOG_LEVEL, join(settings.DATA_DIR, 'logs'));
  const store = await Store.open(settings.DATA_DIR, { log, lock });
  // Left alone, V8 lets garbage grow to several times the live heap, which here holds the whole history.
  setFlagsFromString('--heap-growing-percent=20');
  logProblems(await checkSettings(settings), log);
  const core = createCore(settings, log, 'jobs');
  logProblems([...(await checkTemplate(settings.CARD_TEMPLATE)), ...(await checkTexts(settings))], log);
  const accounts = new Accounts(store, settings.EXP_STARTING_BALANCE);
  const queue = new JobQueue(store, accounts, settings);
  const destination = (): Promise<Destination> => openHubDestination(core.hub, settings);
  const { REDIS_URL: url, WORKER_TIMEOUT_MS: timeoutMs } = settings;
  const remote = url ? (await import('./fleet.js')).connectFleet({ url, timeoutMs }, queue, log) : undefined;
  const fleet = remote?.fleet;
  const services = createServices({ core, settings, queue, fleet, store, accounts });
  const runner = createRunner(core, services, destination, remote?.createDispatcher);
  const bot = new Bot({ ...services, settings, cards: core.cards });
  const watcher = new Watcher(services);
  followLateJobs(services);

  const { HTTP_HOST: host, HTTP_PORT: port } = settings;
  let monitoring;
  if (port !== undefined) {
    const { startMonitoring } = await import('../monitoring/server.js');
    const web = settings.WEB_URL === undefined ? undefined : await webFor(services, bot);
    monitoring = await startMonitoring({ host, port, queue, log, web, isConnected: () => bot.isConnected() });
  }

  log.info(`Quantsmith ${packageVersion()} is starting, with ${queue.open().length} jobs in the queue.`);
  // A converter may have outlived a bot that died while it was stopping them.
  if (queue.state.pause?.now) await core.workspace.stopAll();
  // Not awaited: on a full disk it waits, and the bot must still reach the admins and answer signals.
  void runner.start();
  const stopHousekeeping = scheduleCleanup(
    [
      ...botCleanupTasks({ ...core, settings, queue, failureLogs: services.failureLogs }),
      removeLeftovers(queue, destination, log),
    ],
    log,
  );
  try {
    const connected = Promise.resolve(fleet?.untilReached())
      .then(() => bot.connect())
      .then(() => watcher.start());
    log.info(`Stopping on ${await Promise.race([stopping, connected.then(() => stopping)])}.`);
  } finally {
    stopHousekeeping();
    monitoring?.close();
    const halted = [watcher.stop(), runner.stop(settings.LEAVE_ENGINES_RUNNING ? 'detach' : 'shutdown')];
    const stopped = Promise.all(halted).then(() => bot.stop());
    // The runner knows only the converters that it has started or adopted by now.
    const swept = settings.LEAVE_ENGINES_RUNNING ? undefined : core.workspace.stopAll();
    // Chat EXP is saved even if Discord or the Hub keeps the rest waiting.
    const timeUp = sleep(settings.SHUTDOWN_TIMEOUT_MS + settings.PROCESS_KILL_GRACE_MS);
    await Promise.all([swept, Promise.race([stopped, timeUp]).finally(() => store.close())]);
  }
}

async function webFor(services: Services, bot: Bot): Promise<WebListener> {
  const [{ createWeb }, { memberGate }] = await Promise.all([import('../web/app.js'), import('../web/gate.js')]);
  return createWeb(
    services,
    memberGate(services, (id) => bot.lookUp(id)),
  );
}
