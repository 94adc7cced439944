import type { Snapshot } from '../model/source.js';

/** Where finished variants go: repos on the Hub, or folders on this machine. */
export interface Destination {
  /** The full id of the repo with this name. */
  idOf(name: string): string;
  look(name: string): Promise<Snapshot | undefined>;
  /** The link or path of a repo, or of one file in it. */
  locate(name: string, file?: string): string;
  /** Whether a reader who may see `repo` may see a variant of this privacy, and the other way round. */
  suits(repo: Snapshot, isPrivate: boolean): boolean;
  /** Adds the files and their documents, so that nobody sees a manifest without its files. */
  deliver(delivery: Delivery): Promise<void>;
}

export interface Delivery {
  name: string;
  private: boolean;
  summary: string;
  /** The commit that the documents build on. If the repo has moved on, the delivery fails and is tried again. */
  parent: string | undefined;
  files: { path: string; localPath: string }[];
  /** The card and the manifest, given the files' hashes where they are known. The manifest comes last. */
  documents: (sha256: ReadonlyMap<string, string>) => Document[];
  signal: AbortSignal;
  onProgress: (doneBytes: number, totalBytes: number) => void;
}

export interface Document {
  path: string;
  content: string | Uint8Array;
}
