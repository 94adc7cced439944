import type { Progress } from '../../support/progress.js';
import type { ChildMessage, Step } from './messages.js';

/** What each step is called, and the stretch of its stage's bar that it takes. */
const STEPS: Record<Step, { doing: string; from: number; to: number }> = {
  imatrix: { doing: 'importance matrix, row', from: 0.05, to: 0.5 },
  feedback: { doing: 'preparing to re-round, input', from: 0.5, to: 0.55 },
  coarse: { doing: 'coarse copy, tensor', from: 0.55, to: 0.6 },
  sensitivity: { doing: 'sensitivity, group', from: 0.6, to: 1 },
  stock: { doing: 'stock mix, tensor', from: 0, to: 0.25 },
  errors: { doing: 'comparing types, tensor', from: 0.25, to: 0.3 },
  head: { doing: 'measuring the head, type', from: 0.3, to: 0.4 },
  layout: { doing: 'measured layout, tensor', from: 0.4, to: 0.85 },
  check: { doing: 'checking against the stock mix, token', from: 0.85, to: 1 },
};

/** llama.cpp's quantizer logs such a line for each tensor. */
export const TENSOR_LINE = /^\[ *(\d+)\/ *(\d+)\] (?:blk\.(\d+)\.)?/;

/** Turns the child's steps into progress. The quantizer's own lines count for the step that began last. */
export function followSteps(onProgress: (progress: Progress) => void): {
  onMessage: (message: ChildMessage) => void;
  onLine: (line: string) => void;
} {
  let current: Step | undefined;
  function report(step: Step, done: number, total: number): void {
    const { doing, from, to } = STEPS[step];
    const detail = done === 0 ? doing.replace(/, \w+$/, '') : `${doing} ${done}/${total}`;
    onProgress({ fraction: from + ((to - from) * Math.min(done, total)) / total, detail });
  }
  return {
    onMessage(message) {
      if (message.event === 'converting') onProgress({ fraction: 0, detail: 'converting to 16 bits' });
      if (message.event === 'step') report((current = message.step), message.done, message.total);
    },
    onLine(line) {
      const match = TENSOR_LINE.exec(line);
      if (match && current) report(current, Number(match[1]), Number(match[2]));
    },
  };
}
