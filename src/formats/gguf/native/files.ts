import { baseOf } from '../../../model/derived-models.js';
import type { RepoFile, Snapshot } from '../../../model/source.js';
import { ggufsIn } from '../foreign.js';
import { SHARD_SUFFIX } from '../shards.js';

/** From the type that keeps most. */
const UNQUANTIZED = [/BF16/i, /FP?32/i, /FP?16/i];
const QUANTIZED = /I?Q\d|MXFP4|^[\d.]+[MG]B$/i;

export function isProjectorFile(path: string): boolean {
  return /mmproj.*\.gguf$/i.test(path);
}

/**
 * The files of the one model that a repo has in 16 or 32 bits, as far as their names tell, and then its projector. A repo of
 * quants that names its original is no source, as the original serves every format.
 */
export function unquantizedGgufIn(snapshot: Snapshot): RepoFile[] {
  const all = ggufsIn(snapshot);
  const whole = all.filter(({ label }) => !QUANTIZED.test(label));
  if (whole.length < all.length && baseOf(snapshot) !== undefined) return [];
  const stems = new Set(
    whole.map(({ files }) => files[0]?.path.replace(SHARD_SUFFIX, '').replace(/B?FP?(16|32)/i, '')),
  );
  const model = UNQUANTIZED.flatMap((type) => whole.filter(({ label }) => type.test(label)))[0] ?? whole[0];
  if (!model || stems.size > 1) return [];
  const projectors = snapshot.files.filter(({ path }) => isProjectorFile(path));
  const projector = projectors.find(({ path }) => /(?<!B)FP?16/i.test(path)) ?? projectors[0];
  return projector ? [...model.files, projector] : model.files;
}
