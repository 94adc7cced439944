import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Content } from './blobs.js';
import { Rejection } from './rejection.js';

export interface Commit {
  /** Parsed when first asked for. */
  cardData?: Record<string, unknown>;
  sha: string;
  parent: string | undefined;
  branch: string;
  summary: string;
  date: string;
  tree: ReadonlyMap<string, Content>;
}

/** An object on its way to storage. */
export interface Upload {
  oid: string;
  size: number;
  location: string;
  repo: Repo;
  partBytes: number;
  etags: Map<number, string>;
}

export class Repo {
  readonly objectId = randomBytes(12).toString('hex');
  private = false;
  gated: false | 'auto' | 'manual' = false;
  disabled = false;
  downloads = 0;
  /** Whether the default account was let into this private or gated repo of someone else's. */
  granted = false;
  /** Oldest first, over all branches. A repo made through the API begins with the Hub's own "initial commit". */
  readonly commits: Commit[] = [];
  readonly branches = new Map<string, Commit>();
  /** What was uploaded to this repo's LFS, committed or not, by SHA-256. */
  readonly stored = new Map<string, Content>();

  constructor(public id: string) {}

  get owner(): string {
    return this.id.slice(0, this.id.indexOf('/'));
  }

  files(revision = 'main'): string[] {
    return [...this.at(revision).tree.keys()].sort();
  }

  read(path: string, revision = 'main'): Buffer {
    return readFileSync(this.pathOf(path, revision));
  }

  pathOf(path: string, revision = 'main'): string {
    const content = this.at(revision).tree.get(path);
    if (!content) throw new Error(`${this.id} has no ${path} at ${revision}.`);
    return content.location;
  }

  at(revision: string): Commit {
    const commit =
      this.branches.get(revision === '' || revision === 'HEAD' ? 'main' : revision) ??
      this.commits.find((it) => revision.length >= 7 && it.sha.startsWith(revision));
    if (!commit) throw new Rejection(404, `Invalid rev id: ${revision}`, 'RevisionNotFound');
    return commit;
  }

  head(branch: string): Commit {
    const commit = this.branches.get(branch);
    if (!commit) throw new Rejection(404, `Invalid rev id: ${branch}`, 'RevisionNotFound');
    return commit;
  }

  /** A new branch starts from main. A change to `undefined` deletes the file. */
  commit(branch: string, summary: string, changes: ReadonlyMap<string, Content | undefined>): Commit {
    const parent = this.branches.get(branch) ?? this.branches.get('main');
    const tree = new Map(parent?.tree);
    for (const [path, content] of changes) {
      if (content) tree.set(path, content);
      else tree.delete(path);
    }
    const sha = randomBytes(20).toString('hex');
    const commit = { sha, parent: parent?.sha, branch, summary, date: new Date().toISOString(), tree };
    this.commits.push(commit);
    this.branches.set(branch, commit);
    return commit;
  }
}

/** A dataset is kept as a repo whose id is `datasets/owner/name`. */
export function isDataset(id: string): boolean {
  return id.split('/').length === 3;
}

export class Repos {
  readonly uploads = new Map<string, Upload>();
  /** By lower-case id, former ids included. */
  readonly #byId = new Map<string, Repo>();

  find(id: string): Repo | undefined {
    return this.#byId.get(id.toLowerCase());
  }

  /** The models. */
  all(): Repo[] {
    return [...new Set(this.#byId.values())].filter(({ id }) => !isDataset(id));
  }

  create(id: string): Repo {
    const repo = new Repo(id);
    this.#byId.set(id.toLowerCase(), repo);
    return repo;
  }

  /** Returns whether there was such a repo. */
  remove(id: string): boolean {
    const repo = this.find(id);
    for (const [key, it] of this.#byId) if (it === repo) this.#byId.delete(key);
    return repo !== undefined;
  }

  rename(repo: Repo, id: string): void {
    repo.id = id;
    this.#byId.set(id.toLowerCase(), repo);
  }
}
