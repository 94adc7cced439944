import type { ModelConfig } from '../../model/config.js';
import { objectAt } from '../../model/mends/mend.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { ConverterVersion } from '../engine.js';
import { refuseUnfit } from '../folder/accept.js';

/** No setting cures this: it works out which frequencies to scale from the context that it is loaded with. */
const YARN_DIFFERS =
  'ExLlamaV2 applies YaRN differently from transformers, so the quant may be worse than its source. EXL3 does not.';

export function accept({ config, tensors }: SourceFacts, converter: ConverterVersion): string[] {
  checkArchitecture(config, converter);
  refuseUnfit({ config, tensors }, 'ExLlamaV2');
  const scaling = objectAt(config.text, 'rope_scaling');
  return (scaling?.rope_type ?? scaling?.type) === 'yarn' ? [YARN_DIFFERS] : [];
}

export function checkArchitecture(
  { architectures }: ModelConfig,
  { version, architectures: known }: ConverterVersion,
): void {
  const [name] = architectures;
  if (name !== undefined && architectures.length === 1 && known.includes(name)) return;
  const named = truncate(architectures.join(' + '), 80) || 'unnamed';
  throw new Refusal('unsupported_architecture', `ExLlamaV2 ${version} does not support the ${named} architecture.`);
}
