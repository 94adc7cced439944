import { readFile } from 'node:fs/promises';
import { commit, pathsInfo } from '@huggingface/hub';
import { z } from 'zod';
import { Failure } from '../../support/errors.js';
import { hashBytes } from '../hash.js';
import type { HubClient } from '../http/client.js';
import { HubError, cardInvalid, isHubError, withWriteErrors } from '../http/errors.js';
import { callLibrary, modelRepo } from '../http/library.js';
import { listedFileSchema } from '../repos/inspect.js';
import { cacheContent } from '../repos/metadata-cache.js';
import { withFreshLinks } from './lfs.js';
import type { StoredFile } from './upload.js';

interface CommitOptions {
  repo: string;
  branch?: string;
  summary: string;
  /** The commit fails if the branch has moved on from here. */
  parentCommit?: string;
  stored: StoredFile[];
  /** Small generated files, such as the card. */
  inline: { path: string; content: string | Uint8Array }[];
  /** Each must be in the repo. */
  removed?: string[];
  signal: AbortSignal;
}

/** A file of the commit, with the hashes that the Hub may list for it. */
interface Change {
  path: string;
  hashes: string[];
}

const NDJSON = 'application/x-ndjson';

/**
 * Makes exactly one commit of all the files. The library uploads the generated ones and writes the request. It cannot
 * refer to a stored file without hashing it again, nor tell whether a commit whose response was lost has landed, so
 * we add the stored files to that request and send it ourselves.
 */
export async function commitFiles(hub: HubClient, options: CommitOptions): Promise<void> {
  const { repo, branch, summary: title, parentCommit, signal } = options;
  const stored = await Promise.all(options.stored.map(describeStored));
  const inline = options.inline.map(({ path, content }) => {
    const bytes = Buffer.from(content);
    cacheContent(hub, bytes);
    return { path, content: new Blob([bytes]), hashes: [hashBytes(bytes, 'git-sha1'), hashBytes(bytes, 'sha256')] };
  });
  const operations = [
    ...inline.map(({ path, content }) => ({ operation: 'addOrUpdate' as const, path, content })),
    ...(options.removed ?? []).map((path) => ({ operation: 'delete' as const, path })),
  ];

  function upload(library: HubClient['library']): Promise<unknown> {
    const fetch: typeof library.fetch = async (url, init) => {
      if (new Headers(init?.headers).get('content-type') !== NDJSON) return library.fetch(url, init);
      const request = new Request(url, init);
      const body = [await request.text(), ...stored.map(({ line }) => JSON.stringify(line))].join('\n');
      await sendCommit(hub, request.url, body, [...inline, ...stored], options);
      return Response.json({});
    };
    return commit({ ...library, fetch, repo: modelRepo(repo), branch, title, parentCommit, operations, useXet: false });
  }

  try {
    await withWriteErrors(repo, () => withFreshLinks(() => callLibrary(hub, z.unknown(), upload, signal)));
  } catch (cause) {
    if (!isHubError(cause, 'hub_rejected')) throw cause;
    if (cause.status === 412 || cause.status === 409) {
      const message = `${repo} changed while this was being published. Try again.`;
      throw new Failure('commit_conflict', message, { cause, next: 'retry' });
    }
    throw /yaml|metadata/i.test(cause.serverMessage) ? cardInvalid(cause) : cause;
  }
}

async function describeStored(file: StoredFile): Promise<Change & { line: object }> {
  const { path, sha256: oid, sizeBytes: size } = file;
  if (file.inLfs) return { path, hashes: [oid], line: { key: 'lfsFile', value: { path, algo: 'sha256', oid, size } } };
  const bytes = await readFile(file.localPath);
  const value = { path, content: bytes.toString('base64'), encoding: 'base64' };
  return { path, hashes: [hashBytes(bytes, 'git-sha1')], line: { key: 'file', value } };
}

function sendCommit(hub: HubClient, url: string, body: string, files: Change[], options: CommitOptions): Promise<void> {
  const { repo, branch, signal } = options;
  const query = { repo: modelRepo(repo), revision: branch, paths: files.map(({ path }) => path) };
  let mayHaveLanded = false;

  async function hasLanded(): Promise<boolean> {
    if (!mayHaveLanded) return false;
    const schema = z.array(listedFileSchema);
    const listed = await callLibrary(hub.withoutRetries(), schema, (it) => pathsInfo({ ...it, ...query }), signal);
    return files.every(({ path, hashes }) => hashes.includes(listed.find((it) => it.path === path)?.hash?.hex ?? ''));
  }

  async function attempt(): Promise<void> {
    if (await hasLanded()) return;
    try {
      await hub.fetchOnce(url, { method: 'POST', headers: { 'content-type': NDJSON }, body, signal, slow: true });
    } catch (error) {
      mayHaveLanded ||= isHubError(error, 'hub_unreachable', 'hub_unavailable');
      // This may have been the last attempt, or a conflict with our own earlier commit, so look now.
      if (!(error instanceof HubError && (await hasLanded()))) throw error;
    }
  }

  return hub.retrying(attempt, { signal });
}
