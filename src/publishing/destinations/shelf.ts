import { join } from 'node:path';
import { HubClient } from '../../hub/http/client.js';
import { findRepo } from '../../hub/repos/inspect.js';
import { openFolder } from '../../model/folder.js';
import type { Snapshot } from '../../model/source.js';
import { unlessMissing } from '../../support/files.js';
import { type ManifestVariant, isWhole, readManifest } from '../manifest.js';
import { splitBranch } from '../repo-names.js';

/** One of our repos as it is now. */
export interface Shelved {
  snapshot: Snapshot;
  /** Those whose files are all there. */
  variants: ManifestVariant[];
  link: string;
  /** Set where it is on this machine. */
  folder?: string;
}

/** Finds a repo by the id that a result gave it. Reading needs no right to publish, and so no `Destination`. */
export type Shelf = (repo: string) => Promise<Shelved | undefined>;

export function hubShelf(hub: HubClient): Shelf {
  return async (repo) => {
    const { repo: id, branch } = splitBranch(repo);
    const link = `${hub.endpoint}/${id}${branch === undefined ? '' : `/tree/${branch}`}`;
    return shelved(await findRepo(hub, { id, revision: branch }), { link });
  };
}

export function folderShelf(root: string): Shelf {
  return async (repo) => {
    const folder = join(root, repo);
    return shelved(await unlessMissing(openFolder(folder)), { link: folder, folder });
  };
}

async function shelved(
  snapshot: Snapshot | undefined,
  place: Pick<Shelved, 'link' | 'folder'>,
): Promise<Shelved | undefined> {
  const variants = snapshot && (await readManifest(snapshot))?.variants.filter((it) => isWhole(it, snapshot));
  return snapshot && variants?.length ? { snapshot, variants, ...place } : undefined;
}
