import { z } from 'zod';
import { writableRepo } from '../access.js';
import { requireWrite, signedIn } from '../accounts.js';
import { SAMPLE_BYTES, belongsInLfs, type Content } from '../blobs.js';
import { ID, REVISION, parseJson, readJson, readText } from '../call.js';
import { Rejection, Violation } from '../rejection.js';
import type { Call, Reply, Route } from '../call.js';
import { readCard } from '../card.js';
import type { Repo } from '../repos.js';

export const writeRoutes: Route[] = [
  ['POST', '/api/repos/create', createRepo],
  ['DELETE', '/api/repos/delete', deleteRepo],
  ['PUT', `/api/models/${ID}/settings`, changeSettings],
  ['DELETE', `/api/models/${ID}/branch/${REVISION}`, deleteBranch],
  ['POST', '/api/validate-yaml', validateYaml],
  ['POST', `/api/models/${ID}/branch/${REVISION}`, createBranch],
  ['POST', `/api/models/${ID}/preupload/${REVISION}`, preupload],
  ['POST', `/api/models/${ID}/commit/${REVISION}`, commit],
];

const newRepoSchema = z.object({
  name: z.string(),
  organization: z.string().nullish(),
  type: z.literal('model').nullish(),
  private: z.boolean().nullish(),
  visibility: z.enum(['public', 'private']).nullish(),
});
const newBranchSchema = z.object({
  startingPoint: z.string().optional(),
  emptyBranch: z.boolean().optional(),
  overwrite: z.boolean().optional(),
});
const path = z.string().refine((it) => !/(^|\/)(\.{0,2}|\.git|\.cache)(\/|$)/.test(it), 'is not a path in a repo');
const preuploadSchema = z.object({ files: z.array(z.object({ path, size: z.int(), sample: z.base64() })).max(256) });
const headerSchema = z.object({
  key: z.literal('header'),
  value: z.object({
    summary: z.string().min(1),
    parentCommit: z
      .string()
      .regex(/^[0-9a-f]{5,40}$/)
      .optional(),
  }),
});
const changeSchema = z.discriminatedUnion('key', [
  z.object({ key: z.literal('file'), value: z.object({ path, content: z.string(), encoding: z.literal('base64') }) }),
  z.object({
    key: z.literal('lfsFile'),
    value: z.object({ path, algo: z.literal('sha256'), oid: z.string(), size: z.int().optional() }),
  }),
  z.object({ key: z.literal('deletedFile'), value: z.object({ path }) }),
]);

async function createRepo(call: Call): Promise<Reply> {
  const { name, organization, visibility, private: isPrivate } = await readJson(call, newRepoSchema);
  const { repos, blobs, url } = call.world;
  const namespace = organization ?? signedIn(call.token).user;
  requireWrite(call.token, namespace);
  if (!/^\w([\w.-]{0,94}\w)?$/.test(name) || /--|\.\.|\.git$/.test(name)) {
    throw new Rejection(400, `"${name}" is not a valid repo name: use 1 to 96 letters, digits, "-", "_" and "."`);
  }
  const id = `${namespace}/${name}`;
  const attributes = await blobs.write('.gitattributes', '*.safetensors filter=lfs diff=lfs merge=lfs -text\n');
  if (repos.find(id))
    return { status: 409, json: { error: 'You already created this model repo', url: `${url}/${id}` } };
  const repo = repos.create(id);
  repo.private = visibility === 'private' || isPrivate === true;
  repo.commit('main', 'initial commit', new Map([['.gitattributes', attributes]]));
  return { json: { url: `${url}/${id}`, name: id, id: repo.objectId } };
}

async function deleteRepo(call: Call): Promise<Reply> {
  const { name, organization } = await readJson(call, newRepoSchema);
  const namespace = organization ?? signedIn(call.token).user;
  requireWrite(call.token, namespace);
  if (!call.world.repos.remove(`${namespace}/${name}`))
    throw new Rejection(404, 'Repository not found', 'RepoNotFound');
  return {};
}

async function changeSettings(call: Call): Promise<Reply> {
  const repo = writableRepo(call);
  const { visibility } = await readJson(call, newRepoSchema.pick({ visibility: true }));
  if (visibility) repo.private = visibility === 'private';
  return { json: { private: repo.private } };
}

function deleteBranch(call: Call): Reply {
  const [repo, branch] = [writableRepo(call), call.param('revision')];
  if (branch === 'main') throw new Violation('The main branch cannot be deleted');
  repo.head(branch);
  repo.branches.delete(branch);
  return {};
}

async function validateYaml(call: Call): Promise<Reply> {
  const { errors } = readCard((await readJson(call, z.object({ content: z.string() }))).content);
  return {
    status: errors.length > 0 ? 400 : 200,
    json: { errors: errors.map((message) => ({ message })), warnings: [] },
  };
}

async function createBranch(call: Call): Promise<Reply> {
  const repo = writableRepo(call);
  const { startingPoint, emptyBranch, overwrite } = await readJson(call, newBranchSchema);
  const branch = call.param('revision');
  if (repo.branches.has(branch)) {
    if (!overwrite) throw new Rejection(409, `Reference refs/heads/${branch} already exists`);
    if (startingPoint === undefined && !emptyBranch) return { json: {} };
  }
  repo.branches.set(branch, repo.at(startingPoint ?? 'main'));
  if (emptyBranch) repo.commit(branch, 'initial commit', new Map(repo.files(branch).map((it) => [it, undefined])));
  return { json: {} };
}

async function preupload(call: Call): Promise<Reply> {
  const { tree } = writableRepo(call).head(call.param('revision'));
  const files = (await readJson(call, preuploadSchema)).files.map(({ path, size, sample }) => {
    const uploadMode = belongsInLfs(path, size, Buffer.from(sample, 'base64')) ? 'lfs' : 'regular';
    return { path, uploadMode, shouldIgnore: false, oid: tree.get(path)?.lfs?.oid ?? tree.get(path)?.oid };
  });
  return { json: { files } };
}

async function commit(call: Call): Promise<Reply> {
  const repo = writableRepo(call);
  if (call.headers['content-type'] !== 'application/x-ndjson') throw new Violation('A commit must be sent as NDJSON');
  const [first = '', ...lines] = (await readText(call)).trim().split('\n');
  const { summary, parentCommit = '' } = parseJson(first, headerSchema).value;
  const changes = new Map<string, Content | undefined>();
  for (const change of lines.map((line) => parseJson(line, changeSchema))) {
    changes.set(change.value.path, await contentOf(call, repo, change));
  }
  // Nothing is awaited from here on, so two commits cannot share a parent.
  const branch = call.param('revision');
  const head = repo.head(branch);
  if (!head.sha.startsWith(parentCommit)) throw new Rejection(412, 'A commit has happened since. Please refresh.');
  for (const [file, content] of changes) {
    if (!content && !head.tree.has(file)) throw new Rejection(404, `${file} does not exist`, 'EntryNotFound');
  }
  const made = repo.commit(branch, summary, changes);
  call.world.journal.events.emit('commit', repo.id, made);
  const commitUrl = `${call.world.url}/${repo.id}/commit/${made.sha}`;
  return { json: { success: true, commitOid: made.sha, commitUrl, hookOutput: '' } };
}

async function contentOf(
  call: Call,
  repo: Repo,
  { key, value }: z.infer<typeof changeSchema>,
): Promise<Content | undefined> {
  if (key === 'deletedFile') return undefined;
  if (key === 'lfsFile') {
    const content = repo.stored.get(value.oid);
    if (!content || content.size !== (value.size ?? content.size))
      throw new Violation(`${value.path} was not uploaded`);
    return content;
  }
  const bytes = Buffer.from(value.content, 'base64');
  if (belongsInLfs(value.path, bytes.length, bytes.subarray(0, SAMPLE_BYTES))) {
    throw new Violation(`${value.path} must be uploaded through LFS`);
  }
  const errors = value.path === 'README.md' ? readCard(bytes.toString()).errors : [];
  if (errors.length > 0) throw new Rejection(400, `Invalid metadata in README.md: ${errors.join('; ')}`);
  return call.world.blobs.write(value.path, bytes);
}
