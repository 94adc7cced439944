import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { Failure } from '../../support/errors.js';
import { parseReply, type HubClient } from '../http/client.js';
import { HubError, isHubError } from '../http/errors.js';
import { hashBytes } from '../hash.js';
import { listedFileSchema } from '../repos/inspect.js';
import { cacheContent } from '../repos/metadata-cache.js';
import { uploadObject, type LfsObject, type Target } from './lfs.js';
import { SAMPLE_BYTES, askWhichAreLarge, type StoredFile } from './upload.js';
import { asWriter, cardInvalid } from '../http/write-errors.js';

interface CommitOptions {
  repo: string;
  branch?: string;
  summary: string;
  /** The commit fails if the branch has moved on from here. */
  parentCommit?: string;
  stored: StoredFile[];
  /** Small generated files. */
  inline: { path: string; content: string | Uint8Array }[];
  signal: AbortSignal;
}

/** One file of a commit: its line in the request, and the hash that the Hub will list for it. */
interface Change {
  path: string;
  line: object;
  hash: string;
}

/** Makes one commit of all the files, and never a second: a commit whose answer was lost is looked for first. */
export function commitFiles(hub: HubClient, options: CommitOptions): Promise<void> {
  const { repo, branch = 'main', stored } = options;
  return asWriter(repo, async () => {
    const changes = await storeInline(hub, { repo, branch }, options);
    for (const file of stored)
      changes.push(file.inLfs ? pointerTo(file) : embed(file.path, await readFile(file.localPath)));
    try {
      await commitOnce(hub, { repo, branch }, changes, options);
    } catch (cause) {
      if (!isHubError(cause, 'hub_rejected')) throw cause;
      if (cause.status === 412 || cause.status === 409) {
        const message = `${repo} changed while this was being published. Try again.`;
        throw new Failure('commit_conflict', message, { cause, next: 'retry' });
      }
      throw /yaml|metadata/i.test(cause.said) ? cardInvalid(cause) : cause;
    }
  });
}

async function storeInline(hub: HubClient, target: Target, { inline, signal }: CommitOptions): Promise<Change[]> {
  const files = inline.map(({ path, content }) => {
    const bytes = Buffer.from(content);
    return { path, bytes, sizeBytes: bytes.length, sample: bytes.subarray(0, SAMPLE_BYTES) };
  });
  const lfsPaths = await askWhichAreLarge(hub, target, files, signal);
  const changes: Change[] = [];
  for (const { path, bytes, sizeBytes } of files) {
    if (lfsPaths.has(path)) {
      const sha256 = hashBytes(bytes, 'sha256');
      const object: LfsObject = { sha256, sizeBytes, read: ({ start, end }) => [bytes.subarray(start, end)] };
      await uploadObject(target, { hub, object, connections: 1, signal, onProgress: () => undefined });
      changes.push(pointerTo({ path, sha256, sizeBytes }));
    } else {
      const change = embed(path, bytes);
      cacheContent(hub, change.hash, bytes);
      changes.push(change);
    }
  }
  return changes;
}

async function commitOnce(hub: HubClient, target: Target, changes: Change[], options: CommitOptions): Promise<void> {
  const { summary, parentCommit, signal } = options;
  const route = (name: string): string => `/api/models/${target.repo}/${name}/${encodeURIComponent(target.branch)}`;
  const lines = [{ key: 'header', value: { summary, parentCommit } }, ...changes.map(({ line }) => line)];
  const body = lines.map((line) => JSON.stringify(line)).join('\n');
  const headers = { 'content-type': 'application/x-ndjson' };
  let mayHaveLanded = false;

  async function hasLanded(): Promise<boolean> {
    if (!mayHaveLanded) return false;
    const json = { paths: changes.map(({ path }) => path), expand: false };
    const listed = parseReply(
      (await hub.fetchOnce(route('paths-info'), { json, signal })).text,
      z.array(listedFileSchema),
    );
    return changes.every(({ path, hash }) => listed.some((file) => file.path === path && file.hash?.hex === hash));
  }

  async function attempt(): Promise<void> {
    if (await hasLanded()) return;
    try {
      await hub.fetchOnce(route('commit'), { method: 'POST', headers, body, signal, slow: true });
    } catch (error) {
      mayHaveLanded ||= isHubError(error, 'hub_unreachable', 'hub_unavailable');
      // Also after the last attempt, and after a conflict, which may be with our own earlier commit.
      if (!(error instanceof HubError && (await hasLanded()))) throw error;
    }
  }

  await hub.retrying(attempt, { signal });
}

function pointerTo({ path, sha256, sizeBytes }: Pick<StoredFile, 'path' | 'sha256' | 'sizeBytes'>): Change {
  return {
    path,
    hash: sha256,
    line: { key: 'lfsFile', value: { path, algo: 'sha256', oid: sha256, size: sizeBytes } },
  };
}

function embed(path: string, bytes: Buffer): Change {
  const value = { path, content: bytes.toString('base64'), encoding: 'base64' };
  return { path, hash: hashBytes(bytes, 'git-sha1'), line: { key: 'file', value } };
}
