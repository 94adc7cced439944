import { overlay } from '../../model/adapter/overlay.js';
import { openFolder } from '../../model/folder.js';
import type { Snapshot, SourcePart } from '../../model/source.js';
import type { HubClient } from '../http/client.js';
import { openRepo } from './inspect.js';

type Part = Pick<SourcePart, 'id' | 'revision' | 'folder'>;

/** Opens a source as a plan or a manifest records it, without downloading it. Throws a `Refusal` if it is gone. */
export async function openSource(hub: HubClient, source: Part & { base?: Part }): Promise<Snapshot> {
  const open = ({ id, revision, folder }: Part): Promise<Snapshot> =>
    folder === undefined ? openRepo(hub, { id, revision }) : openFolder(folder);
  const own = await open(source);
  return source.base ? overlay(own, await open(source.base)) : own;
}
