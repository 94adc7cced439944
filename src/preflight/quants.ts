import { stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { RUN_DOCTOR } from '../formats/engine.js';
import { FORMATS, formatNamed, titleOf } from '../formats/index.js';
import type { Quant } from '../formats/quant.js';
import type { HubClient } from '../hub/http/client.js';
import type { Snapshot } from '../model/source.js';
import { Refusal, keepRefusal, sentences, unlessRefused } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import { truncate } from '../support/format.js';
import type { Origin } from './base.js';
import type { Machine } from './machine.js';
import { type Access, folderOrigin, repoOrFolder, repoOrigin } from './origin.js';

const MAX_FOLDERS = 100;

export interface FoundQuant extends Quant {
  /** Reads its files without downloading them. */
  snapshot: Snapshot;
}

/** The quants that a link means: one file, one folder, one type as in `owner/name:Q4_K_M`, or all that a repo has. */
export async function quantsOnHub(access: Access, link: string): Promise<FoundQuant[]> {
  return chosenFrom(await repoOrigin(access, link), choiceIn(link));
}

/** The same, or a file or a folder on this machine. */
export async function quantsAt(hub: HubClient, given: string): Promise<FoundQuant[]> {
  const info = await unlessMissing(stat(given));
  if (info?.isFile()) return chosenFrom(await folderOrigin(dirname(given)), basename(given));
  if (!info && (/^[./~]/.test(given) || !given.includes('/')))
    throw new Refusal('model_not_found', `There is no file or folder ${given}. Check the path.`);
  return chosenFrom(await repoOrFolder(given, hub), info ? undefined : choiceIn(given));
}

/** Refuses what is no quant, or is not whole, before any of its weights are downloaded. */
export async function checkHeaders({ format, snapshot, files, name }: FoundQuant): Promise<void> {
  const refusal = await formatNamed(format).checkQuant?.(snapshot, files).catch(keepRefusal);
  if (refusal) throw new Refusal('invalid_quant', `${truncate(name, 160)} cannot be run. ${refusal.summary}`, refusal);
}

function choiceIn(link: string): string | undefined {
  const [, file, type] = /[/=]([^/=?]+\.[a-z]+)(?:[?#>]|$)|\/[^/]+:([\w.-]+)$/i.exec(link.trim()) ?? [];
  const [, folder] =
    /\/tree\/[^/]+\/(?:[^?#>]*\/)?([^/?#>]+)\/?(?:[?#>]|$)/.exec(link.trim().replace(/\/refs\/pr\//, '/')) ?? [];
  if (file === undefined || !FORMATS.some((it) => it.extension && file.toLowerCase().endsWith(it.extension)))
    return type ?? folder;
  return file.replace(/(%[\da-f]{2})+/gi, (code) => Buffer.from(code.replaceAll('%', ''), 'hex').toString());
}

async function chosenFrom(origin: Origin, choice: string | undefined): Promise<FoundQuant[]> {
  const { snapshot, folder } = origin;
  const { id } = snapshot;
  const all = await quantsInside(origin, snapshot);
  // Large quants lie in folders. They are searched unless the top level has the very one that was named.
  const isFound = choice !== undefined && all.some((it) => isNamed(it, choice));
  for (const inner of isFound ? [] : ((await snapshot.subfolders?.()) ?? []).slice(0, MAX_FOLDERS))
    all.push(...((await quantsInside(origin, inner).catch(unlessRefused)) ?? []));
  const isChosen = (quant: FoundQuant): boolean => choice === undefined || isNamed(quant, choice);
  if (all.some(isChosen)) return all.filter(isChosen);
  const lacking =
    choice === undefined
      ? `no quant (${FORMATS.map(({ name }) => titleOf(name)).join(', ')})`
      : `no quant ${truncate(choice, 120)}`;
  const next =
    all.length > 0
      ? `It has ${truncate(all.map(({ label }) => label).join(', '), 300)}.`
      : `Check the ${folder === undefined ? 'link and its branch' : 'path'}.`;
  throw new Refusal('not_a_quant', `${folder ?? id} has ${lacking}. ${next}`);
}

function isNamed({ label, files, snapshot }: FoundQuant, choice: string): boolean {
  const names = [label, snapshot.dir?.split('/').at(-1)].map((it) => it?.toLowerCase());
  return names.includes(choice.toLowerCase()) || files.some(({ path }) => path === choice);
}

async function quantsInside(
  { snapshot: { id }, revision, ...origin }: Origin,
  snapshot: Snapshot,
): Promise<FoundQuant[]> {
  const place =
    origin.folder === undefined ? { dir: snapshot.dir } : { folder: join(origin.folder, snapshot.dir ?? '') };
  const found = [];
  for (const format of FORMATS) {
    for (const { label, files } of (await format.quantsIn?.(snapshot)) ?? []) {
      const path = format.sharesRepo ? files[0]?.path : undefined;
      const name = origin.folder === undefined ? `${id} ${label}` : (path ?? snapshot.id);
      const where = { id, revision, ...place, private: snapshot.private, branch: revision };
      found.push({ name, label, format: format.name, ...where, files, snapshot });
    }
  }
  return found;
}

/** For the command line. A file on this machine costs nothing to open, and its runtime gives the better reason. */
export async function refuseUnrunnable(quant: FoundQuant, machine: Machine): Promise<void> {
  const engine = await machine.availability(quant.format);
  if (!engine.available) {
    const operatorAdvice = sentences(engine.operatorAdvice, RUN_DOCTOR);
    throw new Refusal('engine_unavailable', `${titleOf(quant.format)} cannot be run here. ${engine.summary}`, {
      operatorAdvice,
    });
  }
  if (quant.folder === undefined) await checkHeaders(quant);
}
