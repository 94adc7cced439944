import { link, mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { digest } from '../../../support/digest.js';
import { hasCode } from '../../../support/errors.js';
import { emptyFolder, readStateFile, removeTree, writeDurably } from '../../../support/files.js';
import type { Recipe } from '../../recipe.js';
import type { Task } from '../../task.js';
import { type Exl3Converter, discardCheckpoints, quantize } from '../quantize.js';
import { verify } from '../verify.js';

const WARNINGS_NOTE = 'warnings.json';

/** The folder of a whole bitrate that the job's variants share. The first to need it makes it. */
export async function obtainNeighbour(task: Task, recipe: Recipe, converter: Exl3Converter): Promise<string> {
  const name = `${recipe.label}-${digest(recipe)}`;
  const dir = join(task.sharedDir, name);
  const earlier = await readStateFile(join(dir, WARNINGS_NOTE), z.array(z.string()));
  if (earlier && (await isSound({ ...task, recipe, outDir: dir }))) {
    for (const warning of earlier) task.onWarning(warning);
    return dir;
  }

  // Made in the variant's own folder, so that no other variant meets it half written.
  const outDir = join(task.workDir, name);
  const warnings = new Set<string>();
  const onWarning = (warning: string): void => {
    warnings.add(warning);
    task.onWarning(warning);
  };
  await removeTree(dir);
  await mkdir(outDir, { recursive: true });
  await quantize({ ...task, recipe, outDir, onWarning }, converter);
  await verify({ ...task, recipe, outDir });
  await writeDurably(join(outDir, WARNINGS_NOTE), JSON.stringify([...warnings]));
  await rename(outDir, dir);
  await discardCheckpoints(task);
  return dir;
}

/** Makes a variant that is also another's neighbour. Hard links let the neighbour outlive the variant's folder. */
export async function linkNeighbour(task: Task, converter: Exl3Converter): Promise<void> {
  const dir = await obtainNeighbour(task, task.recipe, converter);
  const { files } = await verify({ ...task, outDir: dir });
  await emptyFolder(task.outDir);
  for (const name of files) await link(join(dir, name), join(task.outDir, name));
}

/** The converter never syncs its files, so a power cut can spoil a neighbour that was whole. */
async function isSound(task: Task): Promise<boolean> {
  try {
    await verify(task);
    return true;
  } catch (error) {
    if (hasCode(error, 'bad_output')) return false;
    throw error;
  }
}
