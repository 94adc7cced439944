import { isSameSlot } from '../formats/recipe-rules.js';
import { isSameSource } from '../model/identity.js';
import type { Source } from '../model/source.js';
import { isLater, needsRemake } from './changes.js';
import { isClosed } from './homes.js';
import { type Manifest, type ManifestFile, type ManifestVariant, type SourceState, latestNote } from './manifest.js';
import type { Placement } from './placement.js';
import type { Publication } from './result.js';

export function identityOf(source: Source): Manifest['source'] {
  const { id, folder, parameters, pinned, unlisted } = source;
  return {
    id,
    ...stateOf(source),
    local: folder !== undefined,
    parameters,
    private: isClosed(source),
    pinned,
    unlisted,
  };
}

function stateOf({ revision, dir, fingerprint, aspects, seenAt, base }: Source | SourceState): SourceState {
  return {
    revision,
    dir,
    fingerprint,
    aspects,
    seenAt,
    base: base && { id: base.id, revision: base.revision, dir: base.dir },
  };
}

/** A repo's manifest once it has this variant. Its source is the latest, and a variant that is behind records its own. */
export function nextManifest(
  { manifest: before, repo, changes = [] }: Placement,
  { source, category, note }: Publication,
  variant: ManifestVariant,
): Manifest {
  const identity = identityOf(source);
  const earlier = before?.source ?? identity;
  const takesOver = changes.length > 0 && !source.pinned && !isLater(earlier, source);
  const kept = { pinned: earlier.pinned && source.pinned, unlisted: earlier.unlisted && (repo?.private ?? true) };

  // A companion that was sent again has replaced the one that the other variants listed.
  const current = (file: ManifestFile): ManifestFile => variant.companions?.find((it) => it.path === file.path) ?? file;
  function behind({ source: own }: ManifestVariant): ManifestVariant['source'] {
    if (!takesOver) return own;
    if (own && needsRemake(changes) && isSameSource({ ...own, id: source.id }, source)) return undefined;
    return { ...(own ?? stateOf(earlier)), ...(needsRemake(changes) && { isOutdated: true }) };
  }
  const others = (before?.variants ?? [])
    .filter((it) => !isSameSlot(it.recipe, variant.recipe))
    .map((it) => ({ ...it, companions: it.companions?.map(current), source: behind(it) }));

  const { measurement } = variant;
  const isBehind = changes.length > 0 && !takesOver;
  const added = {
    ...variant,
    source: isBehind ? { ...stateOf(source), ...(needsRemake(changes) && { isOutdated: true }) } : undefined,
    // The operator's advice is not for the public.
    ...(measurement?.status === 'unmeasured' && { measurement: { ...measurement, operatorAdvice: undefined } }),
  };
  return {
    ...before,
    version: 1,
    // The commit stays that of the first variant for as long as later ones have the same files.
    source: { ...(takesOver ? { ...earlier, ...identity } : { ...identity, ...earlier }), ...kept },
    category: before?.category ?? category,
    note: latestNote([before?.note, note]),
    variants: [...others, added].sort((a, b) => a.bytes - b.bytes),
  };
}
