import { neighboursOf, sharesNeighbours } from '../model/neighbours.js';
import type { Plan, PlannedVariant, Result, Source } from '../model/plan.js';
import type { Progress, Stage } from '../model/progress.js';
import type { Recipe } from '../model/recipe.js';
import type { Interruption, NextStep } from '../support/errors.js';

/** One variant to make. It is plain data, and so are the events and the outcome that come back. */
export interface Order {
  /** Names the job's work folder. The same key finds whatever an earlier attempt left. */
  workKey: string;
  source: Source;
  recipe: Recipe;
  /** Where pre-flight placed it. Publishing may choose another name, but keeps the account and the layout. */
  repo: string;
  /** The most that any variant of the job needs on disk, beside the source. */
  diskBytes: number;
  /** The job's variants that have this build on each other's work, and are best made on one machine. */
  sharesNeighbours?: boolean;
  category?: string;
  prompt?: string;
  /** Publish it even if it measures as ruined. */
  release?: boolean;
}

export type VariantEvent = { type: 'progress'; stage: Stage; progress?: Progress } | { type: 'warning'; text: string };

export type Outcome =
  | {
      status: 'published';
      result: Result;
      /** Known when one uninterrupted run made it. */ quantizeMs?: number;
      reply?: string;
    }
  | { status: 'failed'; code: string; message: string; next: NextStep; /** Redacted. */ log?: string }
  | { status: 'interrupted'; kind: Interruption['kind'] };

export interface Run {
  signal: AbortSignal;
  devices: readonly number[];
  emit: (event: VariantEvent) => void;
  /** Awaited just before a variant is committed: the last chance to abort the signal. */
  beforeCommit?: () => Promise<void>;
}

/** The failure code of a variant that was made, but measures as ruined. */
export const WITHHELD = 'withheld';

export function orderOf(job: Plan & Pick<Order, 'workKey' | 'release'>, { recipe, repo }: PlannedVariant): Order {
  const { workKey, source, category, prompt, release, variants } = job;
  const toMake = variants.filter((variant) => !variant.result);
  const recipes = toMake.map((variant) => variant.recipe);
  const diskBytes = Math.max(0, ...toMake.map((variant) => variant.diskBytes)) + keptBytes(toMake);
  const sharing = sharesNeighbours(recipe, recipes) && { sharesNeighbours: true };
  return { workKey, source, recipe, repo, diskBytes, ...sharing, category, prompt, release };
}

/** Neighbours stay until the job ends, and a variant's own estimate allows for only its two. */
function keptBytes(variants: PlannedVariant[]): number {
  const mixes = variants.filter(({ recipe }) => recipe.mixedWith);
  const neighbours = new Set(mixes.flatMap(({ recipe }) => neighboursOf(recipe) ?? []).map(({ label }) => label));
  return Math.max(0, neighbours.size - 2) * Math.max(0, ...mixes.map((it) => it.estimatedBytes));
}
