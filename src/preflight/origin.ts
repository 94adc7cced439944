import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parse } from 'yaml';
import { z } from 'zod';
import type { HubClient } from '../hub/http/client.js';
import { openRepo } from '../hub/repos/inspect.js';
import { openFolder } from '../model/folder.js';
import { parseReference } from '../model/reference.js';
import type { Snapshot } from '../model/source.js';
import { CARD_FILE } from '../publishing/card/variables.js';
import { digest } from '../support/digest.js';
import { decodeText } from '../support/text.js';

/** Where a source comes from, pinned to its present state. */
export interface Origin {
  snapshot: Snapshot;
  revision: string;
  folder?: string;
}

export async function hubOrigin(hub: HubClient, link: string): Promise<Origin> {
  const snapshot = await openRepo(hub, parseReference(link, hub.endpoint));
  return { snapshot, revision: z.string().parse(snapshot.revision) };
}

export async function folderOrigin(path: string): Promise<Origin> {
  const folder = resolve(path);
  const snapshot = await openFolder(folder);
  const dates = await Promise.all(snapshot.files.map(async (file) => (await stat(join(folder, file.path))).mtimeMs));
  return { snapshot: { ...snapshot, card: await cardOf(snapshot) }, revision: digest([snapshot.files, dates]), folder };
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
