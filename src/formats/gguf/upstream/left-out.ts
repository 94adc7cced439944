// llama.cpp's converter passes over tensors without a word. gguf_accounting.py lists them, and each must be explained here.
import { z } from 'zod';
import { isMtpTensor } from '../../../model/mends/missing-mtp.js';
import { hasOwnHead, headWouldBeLost } from '../../../model/mends/own-head.js';
import { DERIVED_TENSOR, RUNTIME_SCALE } from '../../../model/mends/training-tensors.js';
import { ENCODER_TENSOR, HEAD_TENSOR } from '../../../model/safetensors.js';
import type { SourceFacts } from '../../../model/source.js';
import { Refusal } from '../../../support/errors.js';
import { plural, truncate } from '../../../support/format.js';

/** Small tensors that belong with a model's encoders, under names of their own. */
const BESIDE_ENCODERS = /vis(ion|ual)|audio|image|video|patch_|merger|projector|sound|speech|view_sep|qwen2_model/;
const SOUND_OR_PICTURES = /(^|\.)(talker|token2wav|code2wav|vqmodel|generation_\w+)\./;

export const leftOutSchema = z.array(z.string());

/** Throws a `Refusal` if the model would compute something else without these tensors, and returns warnings otherwise. */
export async function judgeLeftOut(
  source: SourceFacts,
  names: readonly string[],
  extent: 'sample' | 'whole',
): Promise<string[]> {
  const isMtp = (name: string): boolean => isMtpTensor(name, source.config.layers);
  const hasEncoders = source.tensors.some(({ name }) => ENCODER_TENSOR.test(name));
  const lost = names
    .filter(
      (name) =>
        !DERIVED_TENSOR.test(name) && !RUNTIME_SCALE.test(name) && !SOUND_OR_PICTURES.test(name) && !isMtp(name),
    )
    // The projector has these, or a warning says that there is none.
    .filter((name) => !ENCODER_TENSOR.test(name) && !(hasEncoders && BESIDE_ENCODERS.test(name)));
  const others = lost.filter((name) => !HEAD_TENSOR.test(name));
  if (others[0] !== undefined) {
    const which = `${plural(others.length, 'tensor')} of this model, such as ${truncate(others[0], 120)}`;
    throw new Refusal(
      'unsupported_weights',
      `llama.cpp's converter leaves out ${which}, so the quant would not be the same model.`,
    );
  }
  if (lost.length > 0 && (await hasOwnHead(source, extent)))
    throw headWouldBeLost("llama.cpp's converter keeps only the embedding");
  return [
    ...(names.some(isMtp)
      ? [
          "llama.cpp's converter leaves out this model's multi-token prediction layers, so the quant cannot draft with them.",
        ]
      : []),
    ...(names.some((it) => SOUND_OR_PICTURES.test(it))
      ? [
          'The source also makes sound or pictures, but llama.cpp leaves that part out, so the quant answers only in text.',
        ]
      : []),
  ];
}
