import type { Provenance } from '../model/provenance.js';
import type { Progress } from '../support/progress.js';
import type { Recipe } from './recipe.js';

/** One variant, as an engine sees it. */
export interface Task extends TaskContext {
  recipe: Recipe;
  /** Set for a variant that has prerequisites, and for a prerequisite, which must outlast its own folders. */
  sharesWork?: boolean;
}

/** Where an engine or a runtime works, and how it reports. All folders are absolute and exist. */
export interface TaskContext {
  /** The model's name without its owner, safe in a file name. */
  name: string;
  provenance?: Provenance;
  /** Read-only, and holds only the files that pre-flight chose. */
  sourceDir: string;
  /** The variant's own, and kept across restarts. The engine's process logs here. */
  workDir: string;
  /** Shared by the job's variants, which use it one at a time. */
  sharedDir: string;
  /** For small files that serve every later job on this source commit. It exists only once something is written. */
  keptDir: string;
  outDir: string;
  /** The GPUs to use, as `nvidia-smi` numbers them. Empty means the first. */
  devices: readonly number[];
  /** Its reason is an `Interruption`, which the engine rethrows. */
  signal: AbortSignal;
  onProgress: (progress: Progress) => void;
  /** For anything that may have made the model quietly worse. */
  onWarning: (warning: string) => void;
  /** For a warning about the run, which says nothing of the model and so stays off its card. */
  onNotice: (notice: string) => void;
}

/** A quant that this job did not make. Its files are in `outDir`, which is then read-only. */
export interface QuantTask extends TaskContext {
  quantFiles: string[];
}

/** A published variant whose source has new small files. The weights in `sourceDir` have headers, but no data. */
export interface RefreshTask extends TaskContext {
  /** The variant's files. */
  published: string[];
  /** Puts a copy of one of them in `outDir`, which the engine may change. */
  fetch(path: string): Promise<void>;
}

/** The task, with its progress confined to one stretch of the bar. */
export function during(task: Task, from: number, to: number, label?: string): Task {
  return {
    ...task,
    onProgress({ fraction, detail }) {
      const named = [label, detail].filter(Boolean).join(', ');
      task.onProgress({ fraction: from + fraction * (to - from), detail: named || undefined });
    },
  };
}
