import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import type { ModelConfig } from './config.js';
import { inheritedSchema } from './inherited.js';
import type { AppliedMend } from './mends/applied.js';
import { type Purpose, purposeSchema } from './purpose.js';
import { footprintSchema } from './run-memory.js';
import type { Tensor } from './safetensors.js';

const repoFileSchema = z.object({
  path: z.string(),
  sizeBytes: z.int().nonnegative(),
  /** Set for a licence that is at the top of a repo whose model is in a folder. */
  dir: z.literal('').optional(),
  /** What the Hub lists: SHA-256 for large files, git's blob hash for the rest. Local files have none. */
  hash: z.object({ algorithm: z.enum(['sha256', 'git-sha1']), hex: z.string() }).optional(),
});
export type RepoFile = z.infer<typeof repoFileSchema>;

/** A repo at one commit or a local folder, with the files that an engine needs of it. */
export const partSchema = z.object({
  id: z.string(),
  /** The commit; for a local folder, a digest of its files' sizes and dates. */
  revision: z.string(),
  /** Set for a local folder, which only the command line accepts. */
  folder: z.string().optional(),
  /** The folder of its repo that holds its files, if they are not at the top level. */
  dir: z.string().optional(),
  files: z.array(repoFileSchema),
  inherited: inheritedSchema,
});
export type SourcePart = z.infer<typeof partSchema>;

/** A source, as a plan stores it. */
export const sourceSchema = partSchema.extend({
  /** Set for an adapter. The fields below then describe the merged model, and the stricter of the two repos. */
  base: partSchema.optional(),
  /** Stands for its weights, config and tokenizer, so it outlasts an edit of the README. Earlier releases have none. */
  fingerprint: z.string().optional(),
  /** The same in parts; see aspects.ts. */
  aspects: z.record(z.string(), z.string()).optional(),
  /** When it was looked up, which tells the later of two states of a model. */
  seenAt: z.int().optional(),
  /** It was asked for at a commit or a branch that differs from the model's own, so its quants do not follow the model. */
  pinned: z.boolean().optional(),
  /** Whether its quants are private. */
  private: z.boolean(),
  /** The model is public, and an admin keeps its quants private for now. */
  unlisted: z.boolean().optional(),
  gated: z.boolean().optional(),
  /** Another owner has a better-known model of this name, which the plain repo names are left to. */
  isLookalike: z.boolean().optional(),
  /** A member chose a base that the adapter does not name, so the adapter's plain repo names are not its own. */
  hasOtherBase: z.boolean().optional(),
  parameters: z.number(),
  /** As `config.json` names it. */
  architecture: z.string().optional(),
  /** Set for a model that does not generate text. */
  purpose: purposeSchema.optional(),
  footprint: footprintSchema.optional(),
  /** Its author's defaults. */
  sampling: z.record(z.string(), z.number()).optional(),
});
export type Source = z.infer<typeof sourceSchema>;

/** What has to be fetched: the source, and an adapter's base. */
export function partsOf<Part>(source: Part & { base?: Part }): Part[] {
  return source.base ? [source, source.base] : [source];
}

/** A model repo at one commit, or a local folder, readable without downloading it. */
export interface Snapshot {
  /** The Hub's own spelling of `owner/name`, or a folder's name. */
  id: string;
  /** The commit. A local folder has none. */
  revision: string | null;
  private: boolean;
  gated?: boolean;
  /** Set where the files are an adapter's together with those of this base. */
  base?: { id: string; revision: string | null };
  /** The metadata of its model card, unchecked. */
  card: Record<string, unknown>;
  /** Set where the files are those of one folder of the repo. */
  dir?: string;
  files: RepoFile[];
  /** Opens its folders, in which large quants often lie. */
  subfolders?(): Promise<Snapshot[]>;
  /** Reads `length` bytes from `offset`; fewer come back only at the end of the file. */
  read(path: string, offset: number, length: number): Promise<Buffer>;
}

/** What pre-flight knows of a source before any weights are fetched. */
export interface SourceFacts {
  snapshot: Snapshot;
  /** As in `Source`, so a local folder has one too. */
  revision: string;
  config: ModelConfig;
  /** The files that make up the model's weights, which are the only ones that will be fetched. */
  weights: RepoFile[];
  tensors: Tensor[];
  parameters: number;
  purpose?: Purpose;
  /** Set where the weights are in one format's own files, which only that format reads. */
  native?: {
    format: string;
    mend: AppliedMend;
    /** What the header says, as small files. */ files: Map<string, Buffer>;
  };
}

export type Reader = Pick<Snapshot, 'read'>;

export async function readWhole(snapshot: Snapshot, path: string, maxBytes: number): Promise<Buffer | undefined> {
  const file = snapshot.files.find((it) => it.path === path);
  if (!file) return undefined;
  if (file.sizeBytes > maxBytes) {
    const sizes = `${formatBytes(file.sizeBytes)}, over the limit of ${formatBytes(maxBytes)}`;
    throw new Refusal('over_limit', `${path} is ${sizes}. Check that the link points to a language model.`);
  }
  return file.sizeBytes === 0 ? Buffer.alloc(0) : snapshot.read(path, 0, file.sizeBytes);
}
