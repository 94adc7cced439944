import { stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { FORMATS } from '../formats/index.js';
import type { Quant } from '../formats/quant.js';
import type { HubClient } from '../hub/http/client.js';
import { Refusal } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import { truncate } from '../support/format.js';
import type { Origin } from './base.js';
import { folderOrigin, repoOrFolder, repoOrigin } from './origin.js';

export interface FoundQuant extends Quant {
  private: boolean;
}

/** The quants that a link means: one file, one type as in `owner/name:Q4_K_M`, or all that a repo has. */
export async function quantsOnHub(hub: HubClient, link: string): Promise<FoundQuant[]> {
  return chosenFrom(await repoOrigin(hub, link), choiceIn(link));
}

/** The same, or a file or a folder on this machine. */
export async function quantsAt(hub: HubClient, given: string): Promise<FoundQuant[]> {
  const info = await unlessMissing(stat(given));
  if (info?.isFile()) return chosenFrom(await folderOrigin(dirname(given)), basename(given));
  if (!info && (/^[./~]/.test(given) || !given.includes('/')))
    throw new Refusal('model_not_found', `There is no file or folder ${given}. Check the path.`);
  return chosenFrom(await repoOrFolder(given, hub), info ? undefined : choiceIn(given));
}

function choiceIn(link: string): string | undefined {
  const [, file, type] = /[/=]([^/=?]+\.[a-z]+)(?:[?#>]|$)|\/[^/]+:([\w.-]+)$/i.exec(link.trim()) ?? [];
  if (file === undefined || !FORMATS.some((it) => it.extension && file.toLowerCase().endsWith(it.extension)))
    return type;
  return file.replace(/(%[\da-f]{2})+/gi, (code) => Buffer.from(code.replaceAll('%', ''), 'hex').toString());
}

async function chosenFrom({ snapshot, revision, folder }: Origin, choice: string | undefined): Promise<FoundQuant[]> {
  const { id } = snapshot;
  const all = [];
  for (const format of FORMATS) {
    for (const { label, files } of (await format.quantsIn?.(snapshot)) ?? []) {
      const [first] = files;
      const isFile = format.sharesRepo && first !== undefined;
      const name = folder === undefined ? `${id} ${label}` : isFile ? first.path : id;
      all.push({ name, label, format: format.name, id, revision, folder, files, private: snapshot.private });
    }
  }
  const isChosen = ({ label, files }: FoundQuant): boolean =>
    choice === undefined || label.toLowerCase() === choice.toLowerCase() || files.some(({ path }) => path === choice);
  if (all.some(isChosen)) return all.filter(isChosen);
  const lacking =
    choice === undefined
      ? `no quant (${FORMATS.map(({ name }) => name.toUpperCase()).join(', ')})`
      : `no quant ${truncate(choice, 120)}`;
  const next =
    all.length > 0
      ? `It has ${truncate(all.map(({ label }) => label).join(', '), 300)}.`
      : `Check the ${folder === undefined ? 'link and its branch' : 'path'}.`;
  throw new Refusal('not_a_quant', `${folder ?? id} has ${lacking} at its top level. ${next}`);
}
