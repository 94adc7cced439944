import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parse } from 'yaml';
import { z } from 'zod';
import type { HubClient } from '../hub/http/client.js';
import { openRepo } from '../hub/repos/inspect.js';
import { findSimilar } from '../hub/repos/search.js';
import { openFolder } from '../model/folder.js';
import { parseReference } from '../model/reference.js';
import type { RepoFile, Snapshot } from '../model/source.js';
import { CARD_FILE } from '../publishing/card/variables.js';
import { digest } from '../support/digest.js';
import { Refusal, hasCode, messageOf } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import { decodeText } from '../support/text.js';

const MAX_SUGGESTIONS = 2;

/** Where a source comes from, pinned to its present state. */
export interface Origin {
  snapshot: Snapshot;
  revision: string;
  folder?: string;
  /** For a folder, whose files have no hashes: when each was last changed. */
  dateOf?: (file: RepoFile) => number | undefined;
}

export async function hubOrigin(hub: HubClient, link: string): Promise<Origin> {
  const reference = parseReference(link, hub.endpoint);
  const snapshot = await openRepo(hub, reference).catch(async (cause: unknown) => {
    const similar = hasCode(cause, 'model_not_found') ? await findSimilar(hub, reference.id) : [];
    if (similar.length === 0) throw cause;
    const question = `Did you mean ${similar.slice(0, MAX_SUGGESTIONS).join(' or ')}?`;
    throw new Refusal('model_not_found', `${messageOf(cause)} ${question}`, { cause });
  });
  return { snapshot, revision: z.string().parse(snapshot.revision) };
}

export async function folderOrigin(path: string): Promise<Origin> {
  const folder = resolve(path);
  const snapshot = await openFolder(folder);
  const dates = await Promise.all(snapshot.files.map(async (file) => (await stat(join(folder, file.path))).mtimeMs));
  const dateOf: Origin['dateOf'] = ({ path }) => dates[snapshot.files.findIndex((file) => file.path === path)];
  const revision = digest([snapshot.files, dates]);
  return { snapshot: { ...snapshot, card: await cardOf(snapshot) }, revision, folder, dateOf };
}

/** The Hub parses a repo's card for us; a folder's we read ourselves. One that does not parse passes nothing on. */
async function cardOf(snapshot: Snapshot): Promise<Record<string, unknown>> {
  if (!snapshot.files.some((file) => file.path === CARD_FILE)) return {};
  const text = decodeText(await snapshot.read(CARD_FILE, 0, 100_000));
  try {
    const frontMatter = /^---\r?\n(.*?)\r?\n---/s.exec(text)?.[1] ?? '';
    return z.record(z.string(), z.unknown()).parse(parse(frontMatter, { logLevel: 'error' }));
  } catch {
    return {};
  }
}

/** A folder that exists wins over a Hub id of the same spelling. */
export async function originOf(model: string, hub: HubClient): Promise<Origin> {
  const info = await unlessMissing(stat(model));
  if (info?.isDirectory()) return folderOrigin(model);
  if (info)
    throw new Refusal('invalid_model', `${model} is a file. Give the folder that holds config.json and the weights.`);
  if (/^[./~]/.test(model)) throw new Refusal('model_not_found', `There is no folder ${model}. Check the path.`);
  return hubOrigin(hub, model).catch((error: unknown) => {
    if (!hasCode(error, 'model_not_found') || model.includes(':')) throw error;
    throw new Refusal('model_not_found', `${messageOf(error)} There is no folder ${model} here either.`);
  });
}
