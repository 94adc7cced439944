import { posix } from 'node:path';
import { listFiles, modelInfo } from '@huggingface/hub';
import { z } from 'zod';
import { isSideFolder } from '../../model/files.js';
import { LIMITS } from '../../model/limits.js';
import type { RepoFile, Snapshot } from '../../model/source.js';
import { Failure, Refusal, explanationOf } from '../../support/errors.js';
import { type Pinned, type PinnedFile, requestRange } from '../download/ranges.js';
import type { HubClient } from '../http/client.js';
import { badReply, isHubError, modelDisabled } from '../http/errors.js';
import { callLibrary, modelRepo, take } from '../http/library.js';
import { readUpTo } from '../http/send.js';
import { cachedContent, cachedListing } from './metadata-cache.js';

interface RepoReference {
  id: string;
  revision?: string;
  /** A folder of the repo, in place of its top level. */
  dir?: string;
}

const infoSchema = z.object({
  name: z.string().regex(/^(\w[\w.-]*\/)?\w[\w.-]*$/),
  sha: z.string().regex(/^[0-9a-f]{40}$/),
  private: z.boolean(),
  gated: z.unknown(),
  disabled: z.boolean().catch(false),
  cardData: z.record(z.string(), z.unknown()).catch({}),
});

/** The Hub's description of a file, in a tree or from `paths-info`. */
export const listedFileSchema = z
  .object({
    path: z.string(),
    size: z.int().nonnegative(),
    oid: z.string(),
    lfs: z.object({ oid: z.string() }).nullish(),
  })
  .transform(({ path, size, oid, lfs }): RepoFile => {
    const hash = lfs
      ? ({ algorithm: 'sha256', hex: lfs.oid } as const)
      : ({ algorithm: 'git-sha1', hex: oid } as const);
    // For a gated repo, the Hub may put asterisks in place of a hash.
    return /^[0-9a-f]+$/.test(hash.hex) ? { path, sizeBytes: size, hash } : { path, sizeBytes: size };
  });

const listingSchema = z.object({ files: z.array(listedFileSchema), folders: z.array(z.string()) });
type Listing = z.infer<typeof listingSchema>;

/** Opens a source model at one commit, or refuses with the reason why its files cannot be had. */
export async function openRepo(hub: HubClient, reference: RepoReference): Promise<Snapshot> {
  try {
    return await takeSnapshot(hub, reference);
  } catch (error) {
    if (!isHubError(error, 'model_not_found', 'model_gated', 'model_disabled', 'revision_not_found')) throw error;
    const name = reference.revision === undefined ? reference.id : `${reference.id} at ${reference.revision}`;
    throw new Refusal(error.code, `Cannot read ${name}. ${error.summary}`, { ...explanationOf(error), cause: error });
  }
}

/** Opens a repo that may not exist. Finding that it is missing takes one request. */
export async function findRepo(hub: HubClient, reference: RepoReference): Promise<Snapshot | undefined> {
  try {
    return await takeSnapshot(hub, reference);
  } catch (error) {
    if (isHubError(error, 'model_not_found', 'revision_not_found')) return undefined;
    throw error;
  }
}

async function takeSnapshot(hub: HubClient, { id, revision, dir }: RepoReference): Promise<Snapshot> {
  const info = await callLibrary(hub, infoSchema, (options) =>
    modelInfo({ ...options, name: id, revision, additionalFields: ['sha', 'cardData', 'disabled'] }),
  );
  if (info.disabled) throw modelDisabled();
  const pinned = { id: info.name, revision: info.sha };
  const listing = (recursive: boolean): Promise<Listing> =>
    cachedListing(hub, { ...pinned, recursive }, () => list(hub, pinned, { recursive }));
  // Anyone may describe and list a gated repo, and `gated` does not say whether we have access.
  // The library has no call for `auth-check`: its `checkRepoAccess` only asks for the description.
  const [top] = await Promise.all([
    listing(dir !== undefined),
    info.gated ? hub.call(`/api/models/${pinned.id}/auth-check`) : undefined,
  ]);
  const names = top.files.map(({ path }) => path);
  const { files } = top.folders.some((it) => isSideFolder(it, names)) ? await listing(true) : top;
  const facts = { private: info.private, gated: Boolean(info.gated), card: info.cardData };
  return {
    ...facts,
    ...folderOf(hub, { ...pinned, dir }, files),
    async subfolders() {
      const { files: all } = await listing(true);
      const dirs = new Set(all.map(({ path }) => posix.dirname(path)).filter((it) => it !== '.'));
      return [...dirs].map((it) => ({ ...facts, ...folderOf(hub, { ...pinned, dir: it }, all) }));
    },
  };
}

/** The files that lie in one folder of a listing and in its side folders, by their paths from there. */
function folderOf(hub: HubClient, at: Pinned, listing: RepoFile[]): Pinned & Pick<Snapshot, 'files' | 'read'> {
  const prefix = at.dir === undefined ? '' : `${at.dir}/`;
  const inside = listing.flatMap((file) =>
    file.path.startsWith(prefix) ? { ...file, path: file.path.slice(prefix.length) } : [],
  );
  const names = inside.map(({ path }) => path);
  const files = inside.filter(({ path }) => !path.includes('/') || isSideFolder(posix.dirname(path), names));
  return {
    ...at,
    files,
    read: async (path, offset, length) => {
      const file = files.find((it) => it.path === path);
      if (!file) throw new Failure('file_not_found', `${at.id} has no ${path}. Ask the model's author to add it.`);
      const fetch = (): Promise<Buffer> =>
        readRange(hub, { ...at, path }, offset, Math.min(length, file.sizeBytes - offset));
      return offset === 0 && length >= file.sizeBytes ? cachedContent(hub, file, fetch) : fetch();
    },
  };
}

async function list(hub: HubClient, { id, revision }: Pinned, depth: { recursive: boolean }): Promise<Listing> {
  const { files, folders } = await callLibrary(hub, listingSchema, async (options) => {
    const entries = await take(listFiles({ ...options, ...depth, repo: modelRepo(id), revision }), LIMITS.files + 1);
    if (entries.length > LIMITS.files) {
      const message = `${id} has over ${LIMITS.files} files. Check that the link points to a language model.`;
      throw new Refusal('over_limit', message);
    }
    const folders = entries.filter(({ type }) => type === 'directory').map(({ path }) => path);
    return { files: entries.filter(({ type }) => type === 'file'), folders };
  });
  return { files: files.filter(({ path }) => staysInside(path)), folders };
}

/** Whether the path stays inside whichever folder it is joined to. */
export function staysInside(path: string): boolean {
  return path.split('/').every((name) => !/^\.{0,2}$|[\\\0]/.test(name));
}

async function readRange(hub: HubClient, file: PinnedFile, start: number, length: number): Promise<Buffer> {
  if (length <= 0) return Buffer.alloc(0);
  return hub.retrying(async () => {
    const { body, isWhole } = await requestRange(hub, file, { start, end: start + length });
    const bytes = await readUpTo(body, length, isWhole ? start : 0);
    if (bytes.length < length) throw badReply(`too little of ${file.path}`);
    return bytes;
  });
}
