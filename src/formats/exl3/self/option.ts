import { Refusal } from '../../../support/errors.js';
import type { FormatOption } from '../../option.js';
import type { Recipe } from '../../recipe.js';

/** One trace of this size serves all of a job's variants, and a smaller profile reads part of it. */
export const TRACE = { rows: 250, cols: 2048 };

/** What measuring the tensors may keep in the host's memory. */
export const MEASURING_RAM_GIB = 4;

export const selfCalibration: FormatOption = {
  name: 'calibration',
  description: "self: calibrate on the model's own text, and measure each tensor's bits; costs more",
  type: 'string',
  choices: ['standard', 'self'],
  default: 'standard',
  // Sampling the text and measuring the tensors each take about as long as a conversion.
  jobPriceFactor: 2,

  apply(recipes) {
    if (recipes.some(({ hq, mixedWith }) => hq === true || mixedWith !== undefined)) {
      const message = "calibration:self chooses each tensor's bits itself. Leave out hq and optimize.";
      throw new Refusal('invalid_option', message);
    }
    return recipes.map((recipe) => ({
      ...recipe,
      calRows: Math.min(recipe.calRows ?? TRACE.rows, TRACE.rows),
      calCols: TRACE.cols,
      calibration: 'self',
    }));
  },

  describe: (recipe) =>
    isSelfCalibrated(recipe)
      ? "`calibration self` (the model's own text, and a measured bitrate for each tensor)"
      : undefined,
};

export function isSelfCalibrated({ calibration }: Recipe): boolean {
  return calibration === 'self';
}
