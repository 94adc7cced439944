import { FORMAT_NAMES } from '../formats/index.js';
import { mapParallel } from '../hub/parallel.js';
import type { Snapshot, Source } from '../model/source.js';
import { hasCode } from '../support/errors.js';
import { type Change, affectsUse, isLater, needsRemake, recordOf } from './changes.js';
import type { Destination } from './destinations/destination.js';
import { type Manifest, type ManifestVariant, isWhole, readManifest } from './manifest.js';

export const REPOS_AT_ONCE = 4;

/** A repo of ours that follows a model, and may have fallen behind it. */
export interface Home {
  name: string;
  repo: Snapshot;
  manifest: Manifest;
  /** Since the state of the source that the manifest gives. */
  changes: Change[];
  /** Those whose files are all there. */
  variants: ManifestVariant[];
}

/** A home's variants that are behind the source. A stale one needs only new small files. */
export interface Surveyed extends Home {
  stale: ManifestVariant[];
  outdated: ManifestVariant[];
  /** Whether they lack more than a change of licence. An order waits for no less. */
  isPressing: boolean;
}

/** Gives nothing for a repo that is missing, taken down, or holds anything else. */
export async function readHome(destination: Destination, name: string, source: Source): Promise<Home | undefined> {
  const repo = await destination.look(name).catch((error: unknown) => {
    if (hasCode(error, 'model_disabled', 'model_gated', 'EACCES')) return undefined;
    throw error;
  });
  // A renamed repo also answers to its old name.
  if (repo?.id.toLowerCase() !== destination.idOf(name).toLowerCase()) return undefined;
  const manifest = await readManifest(repo);
  if (manifest?.source.id !== source.id) return undefined;
  if (!isInPlace(destination, { repo, manifest }, source)) return undefined;
  const changes = await destination.changesSince(manifest.source, source);
  if (standsApart(manifest, source, changes)) return undefined;
  return { name, repo, manifest, changes, variants: manifest.variants.filter((it) => isWhole(it, repo)) };
}

/** Whether the model itself is private, and not only its quants. */
export function isClosed(source: Pick<Source, 'private' | 'unlisted'>): boolean {
  return source.private && !source.unlisted;
}

/** Whether a repo is as visible as its source, or is only waiting to be made public. */
export function isInPlace(
  destination: Destination,
  { repo, manifest }: { repo: Snapshot; manifest?: Manifest },
  source: Source,
): boolean {
  return (repo.private && manifest?.source.unlisted === true) || destination.suits(repo, isClosed(source));
}

/** Quants of a chosen commit, or of a merge into another base, are no earlier or later state of the model. */
export function standsApart({ source: recorded }: Manifest, source: Source, changes: readonly Change[]): boolean {
  const isOwnLine = Boolean(recorded.pinned ?? source.pinned) || recorded.base?.id !== source.base?.id;
  return isOwnLine && affectsUse(changes);
}

/** Reads those of these repos that hold quants of a model, in any format. Each is given by its name or its id. */
export async function survey(destination: Destination, source: Source, repos: readonly string[]): Promise<Surveyed[]> {
  const names = new Set(repos.flatMap((it) => (it.includes('/') ? (nameIn(destination, it) ?? []) : it)));
  const likely = [...names].filter((name) => FORMAT_NAMES.some((it) => name.toLowerCase().includes(`-${it}`))).sort();
  const homes = await mapParallel(likely, REPOS_AT_ONCE, new AbortController().signal, async (name) => {
    const home = await readHome(destination, name, source);
    return home?.variants.length ? [await withLaggards(destination, home, source)] : [];
  });
  return homes.flat();
}

async function withLaggards(destination: Destination, home: Home, source: Source): Promise<Surveyed> {
  const surveyed: Surveyed = { ...home, stale: [], outdated: [], isPressing: false };
  for (const variant of source.pinned ? [] : home.variants) {
    const changes = await changesFor(destination, home, variant, source);
    if (changes.length > 0) surveyed[needsRemake(changes) ? 'outdated' : 'stale'].push(variant);
    surveyed.isPressing ||= affectsUse(changes);
  }
  return surveyed;
}

/** What a variant has yet to take on. That is nothing if it is from a later state than this one. */
export function changesFor(
  destination: Destination,
  { manifest }: Home,
  variant: ManifestVariant,
  source: Source,
): Promise<Change[]> {
  const recorded = recordOf(manifest, variant);
  return isLater(recorded, source) ? Promise.resolve([]) : destination.changesSince(recorded, source);
}

/** The name that a repo's id has at a destination, unless it belongs to another account. */
export function nameIn(destination: Destination, id: string): string | undefined {
  const prefix = destination.idOf('');
  const name = id.slice(prefix.length);
  return id.toLowerCase().startsWith(prefix.toLowerCase()) && !name.includes('/') ? name : undefined;
}
