import { overlay } from '../../model/adapter/overlay.js';
import { openFolder } from '../../model/folder.js';
import { isLicenseFile } from '../../model/inherited.js';
import type { Snapshot, SourcePart } from '../../model/source.js';
import type { HubClient } from '../http/client.js';
import { openRepo } from './inspect.js';

type Part = Pick<SourcePart, 'id' | 'revision' | 'dir' | 'folder'>;

/** Opens a source as a plan or a manifest records it, without downloading it. Throws a `Refusal` if it is gone. */
export async function openSource(hub: HubClient, source: Part & { base?: Part }): Promise<Snapshot> {
  async function open({ id, revision, dir, folder }: Part): Promise<Snapshot> {
    if (folder !== undefined) return openFolder(folder);
    const top = await openRepo(hub, { id, revision });
    return dir === undefined ? top : openModelFolder(hub, top, dir);
  }
  const own = await open(source);
  return source.base ? overlay(own, await open(source.base)) : own;
}

/** One folder of a repo. The licences at the top of the repo apply to it too. */
export async function openModelFolder(hub: HubClient, top: Snapshot, dir: string): Promise<Snapshot> {
  const folder = await openRepo(hub, { id: top.id, revision: top.revision ?? undefined, dir });
  const isOwn = (path: string): boolean => folder.files.some((file) => file.path === path);
  const licenses = top.files.filter(({ path }) => isLicenseFile(path) && !isOwn(path));
  return {
    ...folder,
    files: [...folder.files, ...licenses.map((file) => ({ ...file, dir: '' as const }))],
    read: (path, offset, length) => (isOwn(path) ? folder : top).read(path, offset, length),
  };
}
