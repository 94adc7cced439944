import { createHash } from 'node:crypto';
import { z } from 'zod';
import { isVisible, visibleRepo } from '../access.js';
import { ID, REVISION, page, readJson, readText, type Call, type Reply, type Route } from '../call.js';
import { Rejection } from '../rejection.js';
import { readCard, tagsOf } from '../card.js';
import type { Commit, Repo } from '../repos.js';

export const browseRoutes: Route[] = [
  ['GET', '/api/models', listModels],
  ['GET', `/api/models/${ID}(/revision/${REVISION})?`, modelInfo],
  ['GET', `/api/models/${ID}/tree/${REVISION}(/(?<path>.*))?`, tree],
  ['POST', `/api/models/${ID}/paths-info/${REVISION}`, pathsInfo],
  ['GET', `/api/models/${ID}/commits/${REVISION}`, history],
  ['GET', `/api/models/${ID}/refs`, refs],
];

function listModels(call: Call): Reply {
  const query = call.url.searchParams;
  const repos = call.world.repos.all().filter((repo) => isVisible(repo, call.token) && repo.branches.has('main'));
  if (query.get('sort') === 'downloads') repos.sort((a, b) => b.downloads - a.downloads);
  const found = repos
    .filter((repo) => repo.owner === (query.get('author') ?? repo.owner))
    .filter((repo) => repo.id.toLowerCase().includes(query.get('search')?.toLowerCase() ?? ''))
    .map((repo) => describe(repo, repo.head('main')))
    .filter((model) => query.getAll('filter').every((tag) => model.tags.includes(tag)));
  return page(
    call,
    found.map((model) => expanded(call, model)),
  );
}

function modelInfo(call: Call): Reply {
  const repo = visibleRepo(call);
  const commit = repo.at(call.param('revision'));
  const model = { ...describe(repo, commit), ...(isOn(call, 'blobs') && { siblings: siblingsWithBlobs(commit) }) };
  return { json: expanded(call, model) };
}

function siblingsWithBlobs({ tree }: Commit): object[] {
  return [...tree].map(([rfilename, { oid, size, lfs }]) => {
    return { rfilename, blobId: oid, size, lfs: lfs && { sha256: lfs.oid, size, pointerSize: lfs.pointerSize } };
  });
}

function isOn({ url }: Call, flag: string): boolean {
  return /^(true|1)$/i.test(url.searchParams.get(flag) ?? '');
}

function describe(repo: Repo, commit: Commit): Record<string, unknown> & { tags: string[] } {
  if (commit.tree.has('README.md')) commit.cardData ??= readCard(String(repo.read('README.md', commit.sha))).data;
  const { cardData } = commit;
  return {
    _id: repo.objectId,
    id: repo.id,
    author: repo.owner,
    sha: commit.sha,
    private: repo.private,
    gated: repo.gated,
    disabled: repo.disabled,
    downloads: repo.downloads,
    likes: 0,
    createdAt: repo.commits[0]?.date,
    lastModified: commit.date,
    cardData,
    tags: [
      ...tagsOf(cardData),
      ...(repo.files(commit.sha).some((it) => it.endsWith('.safetensors')) ? ['safetensors'] : []),
    ],
    pipeline_tag: cardData?.pipeline_tag,
    library_name: cardData?.library_name,
    siblings: repo.files(commit.sha).map((rfilename) => ({ rfilename })),
  };
}

/** Once a client names fields, it gets no others. */
function expanded({ url }: Call, model: Record<string, unknown>): Record<string, unknown> {
  const fields = [...url.searchParams.getAll('expand'), ...url.searchParams.getAll('expand[]')];
  return fields.length === 0 ? model : Object.fromEntries(['_id', 'id', ...fields].map((key) => [key, model[key]]));
}

function tree(call: Call): Reply {
  const prefix = call.param('path').replace(/([^/])$/, '$1/');
  const recursive = isOn(call, 'recursive');
  const below = entriesOf(call).filter(({ path }) => path.startsWith(prefix));
  if (prefix && below.length === 0) throw new Rejection(404, `${prefix} does not exist`, 'EntryNotFound');
  return page(call, recursive ? below : below.filter(({ path }) => !path.includes('/', prefix.length)));
}

async function pathsInfo(call: Call): Promise<Reply> {
  const paths = call.headers['content-type']?.includes('urlencoded')
    ? new URLSearchParams(await readText(call)).getAll('paths')
    : (await readJson(call, z.object({ paths: z.array(z.string()).max(2000) }))).paths;
  return { json: entriesOf(call).filter(({ path }) => paths.includes(path)) };
}

function entriesOf(call: Call): { path: string }[] {
  const commit = visibleRepo(call).at(call.param('revision'));
  const files = [...commit.tree].map(([path, { oid, size, lfs }]) => ({ type: 'file', path, oid, size, lfs }));
  const parents = files.flatMap(({ path }) => [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index)));
  const folders = [...new Set(parents)].map((path) => {
    return { type: 'directory', path, oid: createHash('sha1').update(path).digest('hex'), size: 0 };
  });
  return [...folders, ...files.sort((a, b) => (a.path < b.path ? -1 : 1))];
}

function history(call: Call): Reply {
  const repo = visibleRepo(call);
  const commits = [];
  for (let sha: string | undefined = repo.at(call.param('revision')).sha; sha; sha = repo.at(sha).parent) {
    const { summary, date } = repo.at(sha);
    commits.push({ id: sha, title: summary, message: '', date, authors: [{ user: repo.owner }] });
  }
  return page(call, commits);
}

function refs(call: Call): Reply {
  const branches = [...visibleRepo(call).branches].map(([name, { sha }]) => {
    return { name, ref: `refs/heads/${name}`, targetCommit: sha };
  });
  return { json: { branches, tags: [], converts: [] } };
}
