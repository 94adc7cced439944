import type { Plan, Result, Source } from '../model/plan.js';
import type { Progress, Stage } from '../model/progress.js';
import type { Recipe } from '../model/recipe.js';
import type { Interruption, NextStep } from '../support/errors.js';

/** One variant to make. It is plain data, and so are the events and the outcome that come back. */
export interface Order {
  /** Names the job's work folder. The same key finds whatever an earlier attempt left. */
  workKey: string;
  source: Source;
  recipe: Recipe;
  /** The most that any variant of the job needs on disk, beside the source. */
  diskBytes: number;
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

export function orderOf(job: Plan & Pick<Order, 'workKey' | 'release'>, recipe: Recipe): Order {
  const { workKey, source, category, prompt, release, variants } = job;
  const diskBytes = Math.max(0, ...variants.filter((variant) => !variant.result).map((variant) => variant.diskBytes));
  return { workKey, source, recipe, diskBytes, category, prompt, release };
}
