import { readChatTemplates } from '../../model/chat-template.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import type { ConverterVersion } from '../engine.js';
import { partOf } from '../folder/parts.js';
import type { Recipe } from '../recipe.js';
import { PINNED, isDraft, keepsMtp } from './architectures.js';
import { partBitsOf } from './part-bits.js';
import { isSelfCalibrated } from './self/option.js';

/** What some supported versions lack, by its name in `ConverterVersion.features`. */
const FEATURES: Record<string, { what: string; isUsedBy: (recipe: Recipe) => boolean }> = {
  vision_bits: { what: 'vision_bits', isUsedBy: (recipe) => partBitsOf(recipe).visionBits < 16 },
  embed_bits: { what: 'embed_bits', isUsedBy: (recipe) => partBitsOf(recipe).embedBits < 16 },
  half_bits: {
    what: 'half bits for the head or the prediction layers',
    isUsedBy: (recipe) => ![recipe.headBits, partBitsOf(recipe).mtpBits].every(Number.isInteger),
  },
  self_calibration: { what: 'calibration:self', isUsedBy: isSelfCalibrated },
};

export function requireFeatures(recipe: Recipe, { version, features = [] }: ConverterVersion): void {
  const [, lacking] =
    Object.entries(FEATURES).find(([name, it]) => it.isUsedBy(recipe) && !features.includes(name)) ?? [];
  if (!lacking) return;
  const message = `The installed ExLlamaV3 ${version} does not have ${lacking.what}.`;
  throw new Refusal('unsupported_option', message, {
    advice: 'Ask again without that.',
    operatorAdvice: `The operator can install ${PINNED.version} with quantsmith setup exl3.`,
  });
}

/** An option that could change nothing would publish the same quant under a second name. */
export async function acceptRecipe(
  recipe: Recipe,
  source: SourceFacts,
  converter: ConverterVersion,
): Promise<string[]> {
  requireFeatures(recipe, converter);
  const { config, tensors, snapshot } = source;
  const parts = new Set(tensors.map(({ name }) => partOf(name, config)));
  const refuse = (why: string, option: string): Refusal =>
    new Refusal('invalid_option', `${why} Ask again without ${option}.`);
  if (recipe.visionBits !== undefined && !parts.has('media'))
    throw refuse('This model has no vision tower.', 'vision_bits');
  if (recipe.mtpBits !== undefined && !(parts.has('mtp') && keepsMtp(config)))
    throw refuse('This model has no prediction layers that ExLlamaV3 keeps.', 'mtp_bits');
  if (recipe.embedBits !== undefined && !parts.has('embedding'))
    throw refuse('This model has no embedding of its own.', 'embed_bits');
  if (!isSelfCalibrated(recipe)) return [];
  if (isDraft(config) || !(await readChatTemplates(snapshot)).default?.trim())
    throw refuse(
      'Self-calibration has the model hold conversations, and this one has no chat template.',
      'calibration:self',
    );
  const isMixture = tensors.some(({ name }) => name.includes('.experts.'));
  return isMixture ? ["ExLlamaV3's authors have not validated self-calibration on a mixture of experts."] : [];
}
