import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, mkdtemp, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { removeTree } from '../../src/support/files.js';
import { sum } from '../../src/support/format.js';
import type { HubSettings } from '../sandbox/hub/call.js';
import { startHub } from '../sandbox/hub/index.js';
import type { Row } from './scenario.js';
import { contractPython, describe, isFlat, measure, megabytes, ourSide, sidePath, type Usage } from './sides/index.js';

export const GB = 1e9;
const ROUNDS = 5;
const BLOCK_BYTES = 1e6;
const MEMORY_LIMIT_BYTES = 200e6;

export interface Work {
  action: 'download' | 'upload';
  /** Holds the files, as `writeShards` made them. */
  model: string;
  bytes: number;
  hub?: Partial<HubSettings>;
}

/**
 * Makes equal files in a new folder: a random start, then a hole. Nothing compresses, so the content costs neither side
 * anything, and a hole spares the wait for the disk. They are read once, so that both sides find them in the page cache.
 */
export async function writeShards(dir: string, count: number, bytes: number): Promise<Pick<Work, 'model' | 'bytes'>> {
  const model = await mkdtemp(join(dir, 'model-'));
  for (let index = 1; index <= count; index++) {
    const path = join(model, `model-${index}.safetensors`);
    await writeFile(path, randomBytes(BLOCK_BYTES));
    await truncate(path, bytes / count);
    await finished(createReadStream(path, { highWaterMark: BLOCK_BYTES }).resume());
  }
  return { model, bytes };
}

/** Our transfer, then huggingface_hub's, of the same files. */
export async function compareTransfers(dir: string, title: string, speedUp: number, work: Work): Promise<Row> {
  const python = [await contractPython(), sidePath('transfer.py')];
  const node = await ourSide('transfer');
  const runs: { ours: Usage[]; theirs: Usage[] } = { ours: [], theirs: [] };
  // A throttle sets the pace by itself. Without one, the machine's drift can be larger than the difference.
  for (let round = 0; round < (work.hub ? 1 : ROUNDS); round++) {
    runs.ours.push(await measureTransfer(dir, node, work));
    runs.theirs.push(await measureTransfer(dir, python, work));
  }
  const [ours, theirs] = [medianOf(runs.ours), medianOf(runs.theirs)];
  const ratio = theirs.seconds / ours.seconds;
  return {
    work: title,
    ours: `${describe(ours)}: ${ratio.toFixed(2)}x as fast`,
    beside: `\`huggingface_hub\`: ${describe(theirs)}`,
    target: speedUp === 1 ? 'at least as fast' : `${speedUp}x as fast`,
    met: ratio >= speedUp,
  };
}

function medianOf(runs: Usage[]): Usage {
  return runs.toSorted((a, b) => a.seconds - b.seconds)[Math.floor(runs.length / 2)] as Usage;
}

/** Our transfer of 1 GB, then of 10 GB, each in 8 shards. */
export async function compareMemory(dir: string, action: Work['action']): Promise<Row> {
  const side = await ourSide('transfer');
  const small = await measureTransfer(dir, side, { action, ...(await writeShards(dir, 8, GB)) });
  const large = await measureTransfer(dir, side, { action, ...(await writeShards(dir, 8, 10 * GB)) });
  return {
    work: `Peak memory of a 10 GB ${action}`,
    ours: megabytes(large.peakBytes),
    beside: `1 GB: ${megabytes(small.peakBytes)}`,
    target: 'flat, under 200 MB',
    met: isFlat(small, large) && Math.max(small.peakBytes, large.peakBytes) < MEMORY_LIMIT_BYTES,
  };
}

/** The side gets a fresh Hub, served by this process, and must move every byte. */
async function measureTransfer(dir: string, side: string[], work: Work): Promise<Usage> {
  const scratch = join(dir, 'transfer');
  await mkdir(scratch);
  const hub = await startHub({ dir: join(scratch, 'hub'), ...work.hub });
  try {
    const repo = `${hub.user}/bench`;
    if (work.action === 'download') await hub.addModel(repo, { dir: work.model });
    const folder = work.action === 'download' ? join(scratch, 'cache') : work.model;
    const usage = await measure([...side, work.action, repo, folder], {
      ...hub.env,
      HF_HOME: join(scratch, 'home'),
      // The sandbox speaks LFS only.
      HF_HUB_DISABLE_XET: '1',
      HF_HUB_DISABLE_TELEMETRY: '1',
      HF_HUB_DISABLE_PROGRESS_BARS: '1',
      no_proxy: '*',
    });
    const moved = sum(hub.requests.filter(({ host }) => host === 'storage').map(({ bytes }) => bytes));
    if (moved < work.bytes) throw new Error(`${side.join(' ')} moved only ${moved} of ${work.bytes} bytes.`);
    return usage;
  } finally {
    await hub.close();
    await removeTree(scratch);
  }
}
