import { readdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { ModelConfig } from '../../model/config.js';
import { openFolder } from '../../model/folder.js';
import { readTensors } from '../../model/safetensors.js';
import { Refusal } from '../../support/errors.js';
import { exists, readStateFile, removeTree, unlessMissing } from '../../support/files.js';
import { layerOf, partOf } from '../folder/parts.js';

const jobSchema = z.object({ next_module_idx: z.int().positive() });

/**
 * Prepares the converter's folder for `--resume`, and returns how many modules are done: 0 if it cannot resume.
 * The converter never syncs its files and loads the finished modules only at the very end, so all are checked now.
 */
export async function recoverCheckpoint(stateDir: string, config: ModelConfig): Promise<number> {
  if (!(await readStateFile(join(stateDir, 'args.json'), z.object({ bits: z.number() })))) return 0;
  const checkpoint = join(stateDir, 'ckpt');
  if (!(await exists(join(checkpoint, 'job.json')))) await finishRotation(stateDir);

  const done = (await readStateFile(join(checkpoint, 'job.json'), jobSchema))?.next_module_idx;
  if (done === undefined) return 0;
  if (!(await areWhole(checkpoint, ['state.safetensors', 'original_input_ids.safetensors']))) return 0;

  // A module after the checkpoint may be half written. It is made again.
  const modulesDir = join(stateDir, 'qtensors');
  const files = (await unlessMissing(readdir(modulesDir))) ?? [];
  const needed = files.sort((a, b) => conversionRank(a, config) - conversionRank(b, config)).slice(0, done);
  return needed.length === done && (await areWhole(modulesDir, needed)) ? done : 0;
}

/** A save renames `ckpt` to `ckpt_old`, then `ckpt_new` to `ckpt`. A kill can fall between the two. */
async function finishRotation(stateDir: string): Promise<void> {
  for (const name of ['ckpt_new', 'ckpt_old']) {
    if (!(await exists(join(stateDir, name, 'job.json')))) continue;
    await removeTree(join(stateDir, 'ckpt'));
    await rename(join(stateDir, name), join(stateDir, 'ckpt'));
    return;
  }
}

function conversionRank(file: string, config: ModelConfig): number {
  const part = partOf(file, config);
  if (part === 'embedding') return -1;
  if (part === 'layer') return layerOf(file) ?? 0;
  return 1e6 + (part === 'other' ? 0 : part === 'head' ? 1 : 2);
}

async function areWhole(dir: string, paths: string[]): Promise<boolean> {
  const folder = await openFolder(dir);
  try {
    for (const path of paths) {
      const file = folder.files.find((it) => it.path === path);
      if (!file) return false;
      await readTensors(folder, file);
    }
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}
