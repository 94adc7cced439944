import type { Engine } from '../formats/engine.js';
import { formatNamed } from '../formats/index.js';
import type { Profile } from '../formats/recipe.js';
import { type RecipeChoices, goodBitrate, recipesFor } from '../formats/request.js';
import { PURPOSE_NAMES } from '../model/purpose.js';
import type { SourceFacts } from '../model/source.js';
import { Refusal, hasCode } from '../support/errors.js';

/** Fills in the bitrate, and leaves out the calibration that the model cannot have. */
export function choicesFor(
  request: Partial<RecipeChoices> & { format: string },
  facts: SourceFacts,
  engine: Engine,
): RecipeChoices {
  const { parameters, purpose } = facts;
  const choices = {
    ...request,
    bpw: request.bpw ?? formatNamed(request.format).bitrates.standard ?? goodBitrate(parameters),
  };
  if (!purpose) return engine.canCalibrate?.(facts) === false ? { ...choices, profile: 'fast' } : choices;
  const plain = { ...choices, profile: 'fast' } as const;
  try {
    recipesFor(plain);
  } catch (cause) {
    const message = `That type needs calibration, which ${PURPOSE_NAMES[purpose.kind]} does not get. Choose a higher bitrate.`;
    throw hasCode(cause, 'invalid_bpw') ? new Refusal('invalid_bpw', message, { cause }) : cause;
  }
  return plain;
}

/** What a request asks for in vain, as the model does not generate text. */
export function purposeWarnings(
  { profile = 'auto', prompt }: { profile?: Profile; prompt?: string },
  { purpose }: SourceFacts,
): string[] {
  if (!purpose) return [];
  const kind = PURPOSE_NAMES[purpose.kind];
  return [
    ...(['auto', 'fast'].includes(profile) ? [] : [`This is ${kind}, which is not calibrated under any profile.`]),
    ...(prompt?.trim() ? [`This is ${kind}, so it answers no prompt.`] : []),
  ];
}
