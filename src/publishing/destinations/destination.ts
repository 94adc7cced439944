import type { Transfer } from '../../hub/transfer.js';
import type { Snapshot, Source } from '../../model/source.js';
import type { Change, Recorded } from '../changes.js';
import type { Manifest } from '../manifest.js';

/** Where finished variants go: repos on the Hub, or folders on this machine. */
export interface Destination {
  /** The account on the Hub. Folders have none. */
  owner: string | undefined;
  /** What a variant's usual repo name becomes here. */
  nameFor(repoName: string): string;
  /** The full id of the repo with this name. */
  idOf(name: string): string;
  look(name: string): Promise<Snapshot | undefined>;
  changesSince(recorded: Recorded, source: Source): Promise<Change[]>;
  /** Whether the plain repo names belong to a better-known model of the same name. */
  isLookalike(sourceId: string): Promise<boolean>;
  /** The link or path of a repo, or of one file in it. */
  locate(name: string, file?: string): string;
  /** How a card links to it. */
  linkTo(name: string, file?: string): string;
  /** Whether a reader who may see `repo` may see a variant of this privacy, and the other way round. */
  suits(repo: Snapshot, isPrivate: boolean): boolean;
  /** Fails with `card_invalid` if a commit of this card would. */
  validate(card: string): Promise<void>;
  /** Does the slow part of adding files, of which nothing shows until the commit. */
  stage(upload: Upload): Promise<Staged>;
  /** Puts one of a repo's files at `target`. Missing where that would be a download. */
  copyOut?(name: string, path: string, target: string): Promise<void>;
  /** Puts a copy of one of a repo's files in `dir`, to be changed. A download continues from what `workDir` holds. */
  fetch(
    from: { name: string; repo: Snapshot; path: string },
    to: { dir: string; workDir: string },
    transfer: Transfer,
  ): Promise<void>;
  /** Replaces documents in a repo that exists. */
  rewrite(name: string, commit: Commit): Promise<void>;
  /** Removes a repo that holds nothing. Missing where an unfinished upload leaves none. */
  remove?(name: string): Promise<void>;
  /** Groups these repos with the source's others, and names every repo that may hold a quant of it. */
  gather(source: Subject, names: readonly string[]): Promise<string[]>;
  /** The same destination, for work that is better given up than waited for. */
  withShortRetries(): Destination;
}

/** What it takes to look for a model's quants. */
export type Subject = Pick<Source, 'id' | 'private' | 'folder' | 'hasOtherBase'> & { base?: { id: string } };

export interface Upload {
  name: string;
  private: boolean;
  isNew: boolean;
  source: Manifest['source'];
  files: { path: string; localPath: string }[];
  signal: AbortSignal;
  onProgress: (doneBytes: number, totalBytes: number) => void;
}

export interface Staged {
  /** The files' hashes, where they are known. */
  sha256: ReadonlyMap<string, string>;
  /** Adds the files and their documents, so that nobody sees a manifest without its files. */
  commit(commit: Commit): Promise<void>;
}

export interface Commit {
  summary: string;
  /** The commit that the documents build on. If the repo has moved on, this one fails with `commit_conflict`. */
  parent: string | undefined;
  /** A manifest comes last. */
  documents: Document[];
  removed?: string[];
}

export interface Document {
  path: string;
  content: string | Uint8Array;
}
