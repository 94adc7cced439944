import { isAdapterFile } from '../model/adapter/files.js';
import { aspectsOf, samplingOf } from '../model/aspects.js';
import { sideFilesOf } from '../model/files.js';
import { footprintOf } from '../model/footprint.js';
import { fingerprintOf } from '../model/identity.js';
import { inheritedFrom, isLicenseFile } from '../model/inherited.js';
import type { RepoFile, Source, SourceFacts, SourcePart } from '../model/source.js';
import { tallyOf } from '../model/tally.js';
import type { Origin } from './base.js';

/** What a plan stores of a source. */
export async function sourceOf(origin: Origin, facts: SourceFacts): Promise<Source> {
  const { config, weights, parameters, purpose } = facts;
  const { snapshot, base } = origin;
  const adapterFiles = snapshot.files.filter(({ path }) => base && isAdapterFile(path));
  const files = [...weights, ...sideFilesOf(snapshot), ...adapterFiles];
  const holderOf = (file: RepoFile): Origin => (base?.snapshot.files.includes(file) ? base : origin);
  const isOfBase = (file: RepoFile): boolean => files.includes(file) || isLicenseFile(file.path);
  const own = partOf(
    origin,
    files.filter((file) => holderOf(file) === origin),
  );
  const basePart = base && partOf(base, base.snapshot.files.filter(isOfBase));
  const versionOf = (file: RepoFile): unknown => holderOf(file).dateOf?.(file) ?? file.hash?.hex;
  const [aspects, sampling] = await Promise.all([
    aspectsOf(snapshot, files, (file) => versionOf(file) ?? snapshot.revision),
    samplingOf(snapshot),
  ]);
  return {
    ...own,
    ...(basePart && { base: basePart, inherited: withTopicsOf(basePart, own) }),
    fingerprint: fingerprintOf(files, versionOf),
    aspects,
    seenAt: origin.seenAt,
    pinned: origin.pinned ?? base?.pinned,
    private: snapshot.private,
    gated: snapshot.gated || undefined,
    parameters,
    architecture: config.architectures[0],
    purpose,
    footprint: footprintOf(config, tallyOf(facts)),
    sampling,
  };
}

function partOf({ snapshot, revision, dir, folder }: Origin, files: RepoFile[]): SourcePart {
  return { id: snapshot.id, revision, dir, folder, files, inherited: inheritedFrom(snapshot.card) };
}

/** An adapter's card often says little. Each keeps its own licence. */
function withTopicsOf({ inherited: base }: SourcePart, { inherited: own }: SourcePart): Source['inherited'] {
  return {
    ...own,
    language: own.language ?? base.language,
    pipelineTag: own.pipelineTag ?? base.pipelineTag,
    notForAllAudiences: own.notForAllAudiences ?? base.notForAllAudiences,
  };
}
