import { type ModelConfig, positiveInteger } from '../../model/config.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { ConverterVersion } from '../engine.js';
import { ARCHITECTURES } from '../gguf/convert/architecture.js';
import { planNetwork } from '../gguf/convert/conversion.js';
import { MLX_LM } from './upstream.js';

/** What mlx-lm's converter takes. A worker tells only its architectures. */
export type Upstream = Pick<ConverterVersion, 'architectures'> & { modelTypes?: readonly string[] };

export const NOT_CALIBRATED =
  "mlx-lm's own converter handles this model. It rounds to the nearest value, so the quant is neither calibrated nor measured.";

export function isOwnFamily({ architectures: [name = ''] }: ModelConfig): boolean {
  return ARCHITECTURES.has(name);
}

/** Throws unless mlx-lm converts a model that our converter has refused, or does not know. */
export function requireUpstream(config: ModelConfig, upstream: Upstream | undefined, refusal?: Refusal): void {
  const [name = 'a model that names no architecture'] = config.architectures;
  if (config.raw.model_file !== undefined)
    throw new Refusal(
      'unsupported_architecture',
      "mlx-lm would have to run this model's own code, which is never done.",
    );
  if (
    upstream?.modelTypes?.includes(String(config.raw.model_type).replace(/_text$/, '')) ||
    upstream?.architectures.includes(name)
  )
    return;

  const message = refusal
    ? `The MLX engine reads a model as the GGUF engine does. ${refusal.summary}`
    : `The MLX engine converts Llama, Mistral, Qwen2 and Qwen3, not ${truncate(name, 80)}.`;
  const operatorAdvice = upstream
    ? `mlx-lm ${MLX_LM.version} does not convert it either.`
    : "The operator can run quantsmith setup mlx to add mlx-lm's own converter, which covers more.";
  throw new Refusal(refusal?.code ?? 'unsupported_architecture', message, { cause: refusal, operatorAdvice });
}

/** For a model that our converter reads. Throws a `Refusal` for what mlx-lm would not load. */
export function ownWarnings(source: SourceFacts): string[] {
  const { family, weights, warnings } = planNetwork(source);
  if (family === 'qwen3' && weights.some(({ name }) => name.endsWith('.bias')))
    throw new Refusal('unsupported_architecture', "This model's attention has biases, which mlx-lm's Qwen3 lacks.");
  // The network's only warning is of its window.
  return warnings.map(() => windowWarning(source.config));
}

export function upstreamWarnings({ config }: SourceFacts): string[] {
  const ignoresWindow = ['gemma2', 'mistral', 'mixtral', 'phi3'].includes(String(config.raw.model_type));
  const window = positiveInteger(config.text.sliding_window) ?? Infinity;
  const isCutShort = ignoresWindow && window < (positiveInteger(config.text.max_position_embeddings) ?? 0);
  return [NOT_CALIBRATED, ...(isCutShort ? [windowWarning(config)] : [])];
}

function windowWarning({ text }: ModelConfig): string {
  return `mlx-lm ignores this model's sliding window, so the quant follows the source only up to ${String(text.sliding_window)} tokens.`;
}
