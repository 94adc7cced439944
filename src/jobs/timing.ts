import type { Recipe } from '../formats/recipe.js';
import { type Job, variantsOf } from '../store/job.js';

const NEAREST_SAMPLES = 3;

interface Sample {
  recipe: Recipe;
  parameters: number;
  ms: number;
}

/** How long variants take here, learned from those that were made. */
export class Timing {
  private readonly samples: Sample[] = [];
  /** Most variants in a queue share their model and their calibration with another. */
  private readonly predicted = new Map<string, number | undefined>();

  /** `jobs` are oldest first. */
  constructor(jobs: readonly Job[]) {
    for (const job of jobs) {
      const { source } = job;
      for (const { recipe, quantizeMs } of variantsOf(job)) {
        if (quantizeMs !== undefined && source.parameters > 0)
          this.samples.unshift({ recipe, parameters: source.parameters, ms: quantizeMs });
      }
    }
  }

  predictMs(recipe: Recipe, parameters: number): number | undefined {
    const key = [recipe.format, recipe.calRows, recipe.calCols, parameters].join();
    if (!this.predicted.has(key)) this.predicted.set(key, this.fromNearest(recipe, parameters));
    return this.predicted.get(key);
  }

  /** Scales the most similar variants by parameter count and takes their median. With none, there is no figure. */
  private fromNearest(recipe: Recipe, parameters: number): number | undefined {
    const tokens = ({ calRows, calCols }: Recipe): number => (calRows ?? 1) * (calCols ?? 1);
    const distance = (sample: Sample): number =>
      Math.abs(Math.log(sample.parameters / parameters)) + Math.abs(Math.log(tokens(sample.recipe) / tokens(recipe)));
    const scaled = this.samples
      .filter((sample) => sample.recipe.format === recipe.format)
      // Calibrating takes many times as long as all the rest.
      .filter((sample) => (sample.recipe.calRows === null) === (recipe.calRows === null))
      .map((sample) => ({ sample, away: distance(sample) }))
      .sort((a, b) => a.away - b.away)
      .slice(0, NEAREST_SAMPLES)
      .map(({ sample }) => Math.round((sample.ms * parameters) / sample.parameters))
      .sort((a, b) => a - b);
    return scaled[Math.floor(scaled.length / 2)];
  }
}
