import type { Engines } from '../../formats/index.js';
import type { TaskContext } from '../../formats/task.js';
import { readEngineLog } from '../../pipeline/failure-outcome.js';
import { toProblem } from '../../support/errors.js';
import type { Core } from '../core.js';

export interface SmokeStep {
  name: 'quantize' | 'verify' | 'measure' | 'reply';
  ms: number;
  /** These two are redacted, and are there only for a step that failed. */
  error?: string;
  log?: string;
}

/** The same engines, which add each of their steps to the list. A step's log is read before its folder is cleared. */
export function recordingSteps({ engines, redact }: Pick<Core, 'engines' | 'redact'>, steps: SmokeStep[]): Engines {
  async function record<T>(name: SmokeStep['name'], { workDir }: TaskContext, run: () => Promise<T>): Promise<T> {
    const startedAt = Date.now();
    try {
      const result = await run();
      steps.push({ name, ms: Date.now() - startedAt });
      return result;
    } catch (error) {
      const log = await readEngineLog(workDir);
      steps.push({
        name,
        ms: Date.now() - startedAt,
        error: redact(toProblem(error).message),
        log: log && redact(log),
      });
      throw error;
    }
  }
  return (format) => {
    const engine = engines(format);
    return {
      ...engine,
      quantize: (task) => record('quantize', task, () => engine.quantize(task)),
      verify: (task) => record('verify', task, () => engine.verify(task)),
      runtime: {
        ...engine.runtime,
        measure: (task, evaluation) => record('measure', task, () => engine.runtime.measure(task, evaluation)),
        reply: (task, ...request) => record('reply', task, () => engine.runtime.reply(task, ...request)),
      },
    };
  };
}
