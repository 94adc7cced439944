import type { Replacing } from '../format.js';
import type { Recipe } from '../recipe.js';
import { hasChosenHead, hasMeasuredHead, isCalibrated, isCorrected, sizeOf } from './recipe.js';

/** llama.cpp, Ollama and the Hub's picker take these for a file's type, wherever they stand in its name. */
const TYPE_IN_NAME = /[-_.]?([IT]?Q\d(_[\dA-Z]{1,3}){1,2}|B?F16|F32|(MX|NV)FP4)/gi;

export const replacing: Replacing = {
  slotOf,
  renewed: (recipe) => (recipe.label === 'Q8_0' ? { ...recipe, headBits: Math.max(recipe.headBits, 8) } : recipe),
  isLasting: (companion) => companion.startsWith('mmproj-'),
  judge({ recipe, bytes = sizeOf(recipe) ?? 0 }, wanted) {
    const hasOtherHead = hasMeasuredHead(recipe) || recipe.headBits !== wanted.headBits;
    if (hasChosenHead(wanted) && hasOtherHead) return 'differs';
    const leastHeadBits = typeof wanted.leastHeadBits === 'number' ? wanted.leastHeadBits : wanted.headBits;
    const suits =
      bytes <= (sizeOf(wanted) ?? Infinity) && (hasMeasuredHead(recipe) || recipe.headBits >= leastHeadBits);
    if (suits && rankOf(recipe) >= rankOf(wanted)) return 'serves';
    return rankOf(recipe) <= rankOf(wanted) ? 'yields' : 'differs';
  },
};

/** A file that was made by size is named after that alone, so that no loader takes it for the type. */
export function fileNameOf(model: string, recipe: Recipe): string {
  const stem = sizeOf(recipe) === undefined ? model : model.replace(TYPE_IN_NAME, '').replace(/^\W+/, '') || 'model';
  return `${stem}-${slotOf(recipe)}.gguf`;
}

/** The type, or the size in a label such as `Q4_K_M-7.5GB`. */
function slotOf({ label }: Recipe): string {
  return label.slice(label.indexOf('-') + 1);
}

function rankOf(recipe: Recipe): number {
  return Number(isCalibrated(recipe)) + Number(isCalibrated(recipe) && isCorrected(recipe));
}
