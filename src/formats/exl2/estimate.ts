import { GIB } from '../../model/run-memory.js';
import { type Tensor, elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { tallyOf, totalOver } from '../../model/tally.js';
import type { Estimate } from '../engine.js';
import { sideBytesOf } from '../folder/output.js';
import { partOf } from '../folder/parts.js';
import type { Recipe } from '../recipe.js';

/** The approximate size of the built-in calibration set. */
const CALIBRATION_TOKENS = 115 * 2048;
/** The head's scales, and the share of its rows that get more bits. */
const HEAD_EXTRA_BITS = 0.3;

export function estimate(source: SourceFacts, { bits, headBits }: Recipe): Estimate {
  const { config, snapshot } = source;
  const width = config.hiddenSize ?? 0;
  const bitsOf = ({ name, shape }: Tensor): number => {
    const part = partOf(name, config);
    if (part === 'head' || part === 'mtp') return 0;
    return shape.length < 2 || part === 'embedding' || part === 'media' ? 16 : bits;
  };
  // The head is counted from the config, because a tied model gains one.
  const head = width * (config.vocabSize ?? 0) * (headBits + HEAD_EXTRA_BITS);
  const outputBytes = Math.round(
    (totalOver(tallyOf(source), (it) => elementCount(it) * bitsOf(it)) + head) / 8 + sideBytesOf(snapshot),
  );
  const stateBytes = 2 * CALIBRATION_TOKENS * width;
  return {
    outputBytes,
    // Each module is written alone and then into a shard, and a checkpoint is written beside the last.
    diskBytes: 2 * outputBytes + 2 * stateBytes,
    // Memory follows a model's width. Upstream advises 16 GB and 8 GB of VRAM at 4096, and about 64 and 24 at 8192.
    ramBytes: Math.round(GIB + 13 * GIB * (width / 4096) ** 2),
    vramBytes: Math.round(2 * GIB + 5 * GIB * (width / 4096) ** 2),
  };
}
