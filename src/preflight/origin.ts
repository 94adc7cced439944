import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parse } from 'yaml';
import { z } from 'zod';
import { nativeFilesIn } from '../formats/source-facts.js';
import type { HubClient } from '../hub/http/client.js';
import { findRepo, openRepo } from '../hub/repos/inspect.js';
import { findSimilar } from '../hub/repos/search.js';
import { openModelFolder } from '../hub/repos/source.js';
import { isAdapterFile } from '../model/adapter/files.js';
import { sideFilesOf } from '../model/files.js';
import { openFolder } from '../model/folder.js';
import { fingerprintOf } from '../model/identity.js';
import { isRepoId } from '../model/names.js';
import { folderIn, parseReference } from '../model/reference.js';
import type { Snapshot } from '../model/source.js';
import { holdsModel, weightFilesIn } from '../model/weights/choose.js';
import { CARD_FILE } from '../publishing/card/variables.js';
import { digest } from '../support/digest.js';
import { Refusal, hasCode, messageOf } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import { truncate } from '../support/format.js';
import { decodeText } from '../support/text.js';
import { type Openers, type Origin, withBase } from './base.js';

const MAX_SUGGESTIONS = 2;

/** A repo is opened with the bot's token, which may see more than the one who asks. */
export interface Access {
  hub: HubClient;
  allowPrivate: boolean;
}

/** `base` is for an adapter, in place of the one that its config names. */
export async function hubOrigin(access: Access, link: string, base?: string): Promise<Origin> {
  const openers = { given: (it: string) => modelOrigin(access, it), named: namedOnHub(access) };
  return withBase(await modelOrigin(access, link), base, openers);
}

/** As `hubOrigin`, but the model and its base may be folders. */
export async function originOf(model: string, hub: HubClient, base?: string): Promise<Origin> {
  const origin = await repoOrFolder(model, hub, modelOrigin);
  // An adapter from the Hub is a stranger's, and may not point at this machine's folders.
  const isHere = (name: string): boolean => origin.folder !== undefined && existsSync(join(name, 'config.json'));
  return withBase(origin, base, {
    given: (it) => repoOrFolder(it, hub, modelOrigin),
    named: (name, revision) =>
      name !== '' && isHere(name) ? folderOrigin(name) : namedOnHub({ hub, allowPrivate: true })(name, revision),
  });
}

/** The oldest models, such as `gpt2`, are named without an owner. */
function namedOnHub(access: Access): Openers['named'] {
  return (id, revision) =>
    isRepoId(id) || isRepoId(`owner/${id}`)
      ? openRepo(access.hub, { id, revision }).then((it) => pinned(it, access))
      : undefined;
}

/** Every repo passes here before any of it is read, so no later refusal can quote a private one. */
function pinned(snapshot: Snapshot, { allowPrivate }: Access): Origin {
  if (snapshot.private && !allowPrivate) throw privateModel();
  return { snapshot, revision: z.string().parse(snapshot.revision), seenAt: Date.now() };
}

export async function repoOrigin(access: Access, link: string): Promise<Origin> {
  const { hub } = access;
  const reference = parseReference(link, hub.endpoint);
  const snapshot = await openRepo(hub, reference).catch(async (cause: unknown) => {
    const similar = hasCode(cause, 'model_not_found') ? await findSimilar(hub, reference.id) : [];
    if (similar.length === 0) throw cause;
    const question = `Did you mean ${similar.slice(0, MAX_SUGGESTIONS).join(' or ')}?`;
    throw new Refusal('model_not_found', `${messageOf(cause)} ${question}`, { cause });
  });
  const origin = pinned(snapshot, access);
  if (reference.revision === undefined || reference.revision === 'main') return origin;
  const head = await findRepo(hub, { id: snapshot.id });
  return head && contentOf(head) === contentOf(snapshot) ? origin : { ...origin, pinned: true };
}

/** The repo, or the folder that the link shows if that has a model. Such a one stands apart, as a chosen commit does. */
async function modelOrigin(access: Access, link: string): Promise<Origin> {
  const origin = await repoOrigin(access, link);
  const dir = folderIn(link, access.hub.endpoint);
  const snapshot = dir === undefined ? undefined : await openModelFolder(access.hub, origin.snapshot, dir);
  if (snapshot && (holdsModel(snapshot) || nativeFilesIn(snapshot).length > 0))
    return { ...origin, snapshot, dir, pinned: true };
  if (!snapshot?.files.some((it) => it.dir === undefined) || !holdsModel(origin.snapshot)) return origin;
  const warning = `The link shows the folder ${truncate(dir ?? '', 80)}, which has no whole model, so this is the one at the top of the repo.`;
  return { ...origin, warnings: [warning] };
}

/** Stands for all that a quant could be made from. */
export function contentOf(snapshot: Snapshot): string {
  const weights = [
    ...weightFilesIn(snapshot),
    ...nativeFilesIn(snapshot),
    ...snapshot.files.filter(({ path }) => isAdapterFile(path)),
  ];
  return fingerprintOf([...weights, ...sideFilesOf(snapshot)]) ?? String(snapshot.revision);
}

export function privateModel(): Refusal {
  return new Refusal(
    'private_model',
    'This model is private. Only an admin can ask for it, and its quants stay private.',
  );
}

export async function folderOrigin(path: string): Promise<Origin> {
  const folder = resolve(path);
  const snapshot = await openFolder(folder);
  const dates = await Promise.all(snapshot.files.map(async (file) => (await stat(join(folder, file.path))).mtimeMs));
  const dateOf: Origin['dateOf'] = ({ path }) => dates[snapshot.files.findIndex((file) => file.path === path)];
  const revision = digest([snapshot.files, dates]);
  return { snapshot: { ...snapshot, card: await cardOf(snapshot) }, revision, folder, dateOf, seenAt: Date.now() };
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
export async function repoOrFolder(model: string, hub: HubClient, onHub = repoOrigin): Promise<Origin> {
  const info = await unlessMissing(stat(model));
  if (info?.isDirectory()) return folderOrigin(model);
  if (info)
    throw new Refusal('invalid_model', `${model} is a file. Give the folder that holds config.json and the weights.`);
  if (/^[./~]/.test(model)) throw new Refusal('model_not_found', `There is no folder ${model}. Check the path.`);
  return onHub({ hub, allowPrivate: true }, model).catch((error: unknown) => {
    if (!hasCode(error, 'model_not_found') || model.includes(':')) throw error;
    throw new Refusal('model_not_found', `${messageOf(error)} There is no folder ${model} here either.`);
  });
}
