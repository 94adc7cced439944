import { readFile, readdir } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { hasCode } from '../support/errors.js';
import type { ProcessRecord } from './process-files.js';

export const MARKER_VARIABLE = 'QUANTSMITH_RUN';

const POLL_MS = 20;
/** A process stuck in the GPU driver survives even SIGKILL, and must not block the bot. */
const KILL_WAIT_MS = 10_000;

export function isLeaderAlive({ pid, marker }: ProcessRecord): Promise<boolean> {
  return hasMarker(pid, marker);
}

/** Sends SIGTERM, then SIGKILL. The marker identifies our group even if its leader has died. */
export async function stopGroup({ pid, marker }: ProcessRecord, killGraceMs: number): Promise<void> {
  const marked = await Promise.all((await liveMembers(pid)).map((member) => hasMarker(member, marker)));
  if (!marked.includes(true)) return;
  signalGroup(pid, 'SIGTERM');
  if (await emptiesWithin(pid, killGraceMs)) return;
  signalGroup(pid, 'SIGKILL');
  await emptiesWithin(pid, KILL_WAIT_MS);
}

async function emptiesWithin(group: number, waitMs: number): Promise<boolean> {
  const deadline = performance.now() + waitMs;
  while ((await liveMembers(group)).length > 0) {
    if (performance.now() >= deadline) return false;
    await sleep(POLL_MS);
  }
  return true;
}

/** Returns false if the group does not exist. */
function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch (error) {
    if (hasCode(error, 'ESRCH', 'EPERM')) return false;
    throw error;
  }
}

/** Leaves out zombies, which stay for good in a container whose first process does not reap them. */
async function liveMembers(group: number): Promise<number[]> {
  if (!signalGroup(group, 0)) return [];
  const members: number[] = [];
  for (const [pid, state, itsGroup] of await processTable()) {
    if (Number(itsGroup) === group && !state?.startsWith('Z')) members.push(Number(pid));
  }
  return members;
}

/** Returns rows of pid, state and group. */
async function processTable(): Promise<(string | undefined)[][]> {
  if (process.platform !== 'linux') {
    const { stdout } = await execa('ps', ['-A', '-o', 'pid=,state=,pgid='], { lines: true });
    return stdout.map((line) => line.trim().split(/\s+/));
  }
  const rows = [];
  for (const pid of (await readdir('/proc')).filter((name) => /^\d+$/.test(name))) {
    const stat = await readProc(Number(pid), 'stat');
    // The command's name comes before these fields, in brackets, and may hold anything.
    const [state, , group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    rows.push([pid, state, group]);
  }
  return rows;
}

async function hasMarker(pid: number, marker: string): Promise<boolean> {
  const environment =
    process.platform === 'linux'
      ? await readProc(pid, 'environ')
      : (await execa('ps', ['-Eww', '-o', 'command=', '-p', String(pid)], { reject: false })).stdout;
  return environment.includes(`${MARKER_VARIABLE}=${marker}`);
}

/** Returns '' for a process that is gone or belongs to another user. */
async function readProc(pid: number, file: string): Promise<string> {
  try {
    return await readFile(`/proc/${pid}/${file}`, 'latin1');
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ESRCH', 'EACCES', 'EPERM')) return '';
    throw error;
  }
}
