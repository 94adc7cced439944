import { join } from 'node:path';
import type { Plan } from '../pipeline/plan.js';
import { Refusal } from '../support/errors.js';
import { type Lock, tryLock } from '../support/lock.js';
import { HOUR_MS, type Settings } from '../support/settings.js';
import type { Core } from './core.js';

/** Keeps other commands out of a work folder, and removes the old ones that none is using. */
export async function claimWorkFolder(
  workKey: string,
  { source }: Plan,
  { workspace }: Core,
  settings: Settings,
): Promise<Lock> {
  const lockOf = (key: string): Lock | undefined => tryLock(join(settings.WORKSPACE_DIR, 'locks', key), 'exclusive');
  const lock = lockOf(workKey);
  if (!lock) throw new Refusal('already_running', `Another quantsmith is working on ${source.id}. Wait for it to end.`);
  await workspace.sweep((key) => isLocked(lockOf(key)), settings.KEEP_FAILED_HOURS * HOUR_MS);
  return lock;
}

function isLocked(lock: Lock | undefined): boolean {
  lock?.release();
  return lock === undefined;
}
