import { readableRepo } from '../access.js';
import type { Content } from '../blobs.js';
import { ID, REVISION, type Call, type Reply, type Route } from '../call.js';
import { Rejection } from '../rejection.js';
import { isDataset } from '../repos.js';

const DATASET = '(?<id>datasets/[^/]+/[^/]+)';

export const resolveRoutes: Route[] = [
  ['GET HEAD', `/api/resolve-cache/${DATASET}/${REVISION}/(?<path>.+)`, (call) => withFile(call, serveSmall)],
  ['GET HEAD', `/${DATASET}/resolve/${REVISION}/(?<path>.+)`, (call) => withFile(call, redirect)],
  ['GET HEAD', `/api/resolve-cache/models/${ID}/${REVISION}/(?<path>.+)`, (call) => withFile(call, serveSmall)],
  ['GET HEAD', `/${ID}/resolve/${REVISION}/(?<path>.+)`, (call) => withFile(call, redirect)],
  ['HEAD', `/${ID}/raw/${REVISION}/(?<path>.+)`, (call) => withFile(call, serveSmall)],
];

export const cdnRoutes: Route[] = [['GET HEAD', '/cdn/(?<oid>\\w+)/.+', serveLarge]];

function withFile(call: Call, answer: (call: Call, content: Content, sha: string) => Reply): Reply {
  const { sha, tree } = readableRepo(call).at(call.param('revision'));
  const content = tree.get(call.param('path'));
  const reply: Reply = content
    ? answer(call, content, sha)
    : { status: 404, headers: { 'x-error-code': 'EntryNotFound', 'x-error-message': 'Entry not found' } };
  return { ...reply, headers: { ...reply.headers, 'x-repo-commit': sha } };
}

/** Large files are on the storage host; small ones stay on the Hub, where the token is still needed. */
function redirect(call: Call, { oid, lfs }: Content, sha: string): Reply {
  const path = call.param('path').split('/').map(encodeURIComponent).join('/');
  if (!lfs) {
    const id = call.param('id');
    const location = `/api/resolve-cache/${isDataset(id) ? id : `models/${id}`}/${sha}/${path}`;
    return { status: 307, headers: { location, 'x-linked-etag': `"${oid}"` } };
  }
  const { signer, storageUrl } = call.world;
  const location = signer.sign(`${storageUrl}/cdn/${lfs.oid}/${path}`, { expired: call.suffers('expired-redirect') });
  return { status: 302, headers: { location, 'x-linked-etag': `"${lfs.oid}"`, 'x-linked-size': lfs.size } };
}

function serveSmall(call: Call, content: Content): Reply {
  return serve(call, content, content.oid);
}

function serveLarge(call: Call): Reply {
  call.world.signer.check(call.url);
  const content = call.world.blobs.large.get(call.param('oid'));
  if (!content) throw new Rejection(404, 'No such key');
  return serve(call, content, call.param('oid'));
}

function serve(call: Call, { location, size }: Content, etag: string): Reply {
  const headers = { etag: `"${etag}"`, 'accept-ranges': 'bytes' };
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(call.headers.range ?? '') ?? [];
  if (!(first || last) || size === 0 || call.suffers('ignore-range')) {
    return { headers, file: { location, start: 0, length: size } };
  }
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(Number(last), size - 1) : size - 1;
  if (start > end) return { status: 416, headers: { 'content-range': `bytes */${size}` } };
  return {
    status: 206,
    headers: { ...headers, 'content-range': `bytes ${start}-${end}/${size}` },
    file: { location, start, length: end - start + 1 },
  };
}
