import { DEFAULT_USER, requireWrite, roleIn, type Token } from './accounts.js';
import { type Call } from './call.js';
import { Rejection } from './rejection.js';
import type { Repo } from './repos.js';

/** Thrown to send the client to a repo's canonical id. */
export class Moved extends Error {
  constructor(readonly location: string) {
    super(`Moved to ${location}`);
  }
}

export function isVisible(repo: Repo, token: Token | undefined): boolean {
  return !repo.private || isLetIn(repo, token);
}

/** The repo that the call names, if the caller may know of it. A gate does not hide its metadata. */
export function visibleRepo(call: Call): Repo {
  const id = call.param('id');
  const repo = call.world.repos.find(id);
  if (!repo || !isVisible(repo, call.token)) {
    if (!call.token) throw new Rejection(401, 'Invalid username or password.');
    throw new Rejection(404, 'Repository not found', 'RepoNotFound');
  }
  if (repo.id !== id) throw new Moved(call.url.pathname.replace(`/${id}`, `/${repo.id}`) + call.url.search);
  return repo;
}

export function readableRepo(call: Call): Repo {
  const repo = visibleRepo(call);
  if (repo.disabled) throw new Rejection(403, 'Access to this resource is disabled.');
  if (repo.gated && !isLetIn(repo, call.token)) {
    throw new Rejection(call.token ? 403 : 401, `Access to model ${repo.id} is restricted.`, 'GatedRepo');
  }
  if (repo.gated && !call.token?.canReadGatedRepos) {
    throw new Rejection(403, 'Please enable access to public gated repositories in your fine-grained token settings.');
  }
  return repo;
}

export function writableRepo(call: Call): Repo {
  const repo = readableRepo(call);
  requireWrite(call.token, repo.owner);
  return repo;
}

function isLetIn(repo: Repo, token: Token | undefined): boolean {
  if (!token) return false;
  return roleIn(token, repo.owner) !== undefined || (repo.granted && token.user === DEFAULT_USER);
}
