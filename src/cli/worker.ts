import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { titleOf } from '../formats/index.js';
import { checkWriteAccess } from '../hub/repos/account.js';
import { devicesByLane } from '../jobs/dispatch/lanes.js';
import { Connection } from '../jobs/dispatch/redis/connection.js';
import { Pipeline } from '../pipeline/pipeline.js';
import type { Workspace } from '../pipeline/workspace.js';
import { openPlannedDestination } from '../publishing/destinations/hub.js';
import { readEnvironment } from '../support/environment.js';
import { parseSettings } from '../support/settings.js';
import { HOUR_MS } from '../support/time.js';
import { checkSource } from '../worker/check-source.js';
import { surveyEquipment } from '../worker/equipment.js';
import { type WorkerFolder, claimFolder, inUnclaimedFolders } from '../worker/worker-folder.js';
import { Worker } from '../worker/worker.js';
import { checkSettings } from './checks/settings.js';
import { checkTexts, logProblems } from './checks/texts.js';
import { scheduleCleanup } from './cleanup.js';
import { createCore, workspaceAt } from './core.js';
import { logFor } from './settings.js';
import { stopRequested } from './signals.js';

const SURVEY_EVERY_MS = 60_000;
/** npm passes one Ctrl-C on as two. */
const SAME_SIGNAL_MS = 1000;

export async function worker(): Promise<void> {
  const stopping = stopRequested();
  const settings = parseSettings(await readEnvironment(), ['REDIS_URL', 'HF_TOKEN']);
  const { name, folder, jobsFolder } = await claimFolder(settings.WORKSPACE_DIR);
  const log = logFor(settings, settings.LOG_LEVEL, join(settings.WORKSPACE_DIR, folder, 'logs'));
  logProblems(await checkSettings(settings), log);
  logProblems(await checkTexts(settings), log);
  const core = createCore(settings, log, jobsFolder);
  // The variant of a converter that outlived the last worker may have moved on. If not, its checkpoint is resumed.
  await core.workspace.stopAll();
  const { user } = await checkWriteAccess(core.hub, settings.HF_ORG);

  let equipment = await surveyEquipment(core, settings);
  const running = new Worker({
    name,
    connection: new Connection(settings.REDIS_URL, settings.WORKER_TIMEOUT_MS, log),
    pipeline: new Pipeline({
      ...core,
      destination: ({ repo }) => openPlannedDestination(core.hub, repo, settings.HF_ORG),
      beforeDownload: (order) => checkSource(order, core),
    }),
    lanes: devicesByLane(settings.GPU_DEVICES, settings.CONCURRENT_JOBS),
    overlap: settings.OVERLAP_STAGES,
    equipment: () => equipment,
    log,
  });

  const sweep = (workspace: Workspace): Promise<void> =>
    workspace.sweep((key) => running.isInUse(key), settings.KEEP_FAILED_HOURS * HOUR_MS);
  async function tidyUnclaimed(unclaimed: WorkerFolder): Promise<void> {
    const workspace = workspaceAt(settings, unclaimed.jobsFolder);
    await workspace.stopAll();
    await sweep(workspace);
  }
  const tidyOthers = (): Promise<void> => inUnclaimedFolders(settings.WORKSPACE_DIR, tidyUnclaimed);
  const stopHousekeeping = scheduleCleanup(
    [() => sweep(core.workspace), tidyOthers, () => core.cache.prune(), () => core.quantCache.prune()],
    log,
  );
  const surveying = setInterval(() => {
    surveyEquipment(core, settings).then(
      (it) => (equipment = it),
      (error: unknown) => log.warn('Could not survey this machine', { error }),
    );
  }, SURVEY_EVERY_MS);

  if ((await Promise.race([running.start(), stopping])) === undefined) {
    const formats = equipment.engines.map(({ format }) => titleOf(format)).join(', ') || 'nothing';
    log.info(`Worker ${name} is ready to make ${formats}, signed in to the Hub as ${user}.`);
    log.info(`Stopping on ${await stopping}, once its variants are finished. Send it again to hand them back now.`);
    const insisted = sleep(SAME_SIGNAL_MS)
      .then(stopRequested)
      .then(() => running.interrupt())
      .then(() => sleep(settings.SHUTDOWN_TIMEOUT_MS + settings.PROCESS_KILL_GRACE_MS));
    await Promise.race([running.drain(), insisted]);
  }
  stopHousekeeping();
  clearInterval(surveying);
  await running.leave();
}
