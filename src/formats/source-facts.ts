import { isAdapter } from '../model/adapter/files.js';
import type { ModelConfig } from '../model/config.js';
import { gatherFacts, readConfig } from '../model/facts.js';
import type { RepoFile, Snapshot, SourceFacts } from '../model/source.js';
import { weightFilesIn } from '../model/weights/choose.js';
import { FORMATS } from './index.js';

/** Learns what a source is from its small files and headers. `onConfig` may refuse it before any header is read. */
export async function readSource(
  snapshot: Snapshot,
  revision: string,
  onConfig?: (config: ModelConfig) => Promise<void>,
): Promise<SourceFacts> {
  const native = await readNativeSource(snapshot, revision);
  if (native) return native;
  const config = await readConfig(snapshot);
  await onConfig?.(config);
  return gatherFacts(snapshot, config, revision);
}

/** The facts of a repo whose only weights are in a format's own files. */
export async function readNativeSource(snapshot: Snapshot, revision: string): Promise<SourceFacts | undefined> {
  if (nativeFilesIn(snapshot).length === 0) return undefined;
  const facts = await FORMATS.find((it) => it.nativeSource?.filesIn(snapshot).length)?.nativeSource?.read(snapshot);
  return facts && { ...facts, revision };
}

export function nativeFilesIn(snapshot: Snapshot): RepoFile[] {
  if (weightFilesIn(snapshot).length > 0 || isAdapter(snapshot)) return [];
  return FORMATS.flatMap(({ nativeSource }) => nativeSource?.filesIn(snapshot) ?? []);
}
