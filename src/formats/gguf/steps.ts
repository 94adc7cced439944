import { sum } from '../../support/format.js';
import type { Progress } from '../../support/progress.js';
import type { ChildMessage, Step, StepPlan } from './messages.js';

/** What each step is called, and what it counts. */
const DOING: Record<Step, string> = {
  imatrix: 'importance matrix, row',
  feedback: 'preparing to re-round, input',
  sensitivity: 'sensitivity, group',
  stock: 'stock mix, tensor',
  errors: 'comparing types, tensor',
  head: 'measuring the head, type',
  layout: 'measured layout, tensor',
  rounding: 'rounding, tensor',
  check: 'checking against the stock mix, token',
};
/** The bar is full only when the stage has ended, as files are still to be saved after the last step. */
const FULLEST = 0.99;
/** The pace is too unsteady to give a time before this much of the bar has been watched. */
const WATCHED_SHARE = 0.02;

/** llama.cpp's quantizer logs such a line for each tensor. */
export const TENSOR_LINE = /^\[ *(\d+)\/ *(\d+)\] (?:blk\.(\d+)\.)?/;

/**
 * Turns the child's steps into progress. Each takes as much of the bar as it is expected to take of the time. The
 * quantizer's own lines count for the stock mix.
 */
export function followSteps(
  onProgress: (progress: Progress) => void,
  now: () => number = Date.now,
): { onMessage: (message: ChildMessage) => void; onLine: (line: string) => void } {
  let plan: StepPlan = [];
  let current: Step | undefined;
  let fraction = 0;
  let first: { fraction: number; atMs: number } | undefined;

  function report(step: Step, done: number, total: number): void {
    const at = plan.findIndex((it) => it.step === step);
    const times = plan.map(({ ms }) => ms);
    const doneMs = sum(times.slice(0, Math.max(0, at))) + ((times[at] ?? 0) * Math.min(done, total)) / total;
    fraction = Math.max(fraction, (FULLEST * doneMs) / sum(times) || 0);
    // The log of a process that was adopted is read all at once, which says nothing of its pace.
    if (!first || now() - first.atMs < 1000) first = { fraction, atMs: first?.atMs ?? now() };
    const watched = fraction - first.fraction;
    const detail = done === 0 ? DOING[step].replace(/, \w+$/, '') : `${DOING[step]} ${Math.ceil(done)}/${total}`;
    const remainingMs = ((now() - first.atMs) * (FULLEST - fraction)) / watched;
    onProgress({ fraction, detail, ...(watched >= WATCHED_SHARE && { remainingMs }) });
  }
  return {
    onMessage(message) {
      if (message.event === 'converting') onProgress({ fraction: 0, detail: 'converting to 16 bits' });
      // A run that failed on the GPU starts again on the CPU, with a plan of its own.
      if (message.event === 'plan') [plan, fraction, first] = [message.steps, 0, undefined];
      if (message.event === 'step') report((current = message.step), message.done, message.total);
    },
    onLine(line) {
      const match = TENSOR_LINE.exec(line);
      if (match && current === 'stock') report(current, Number(match[1]), Number(match[2]));
    },
  };
}
