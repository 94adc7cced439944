import type { Progress } from '../support/progress.js';
import { formatBytes } from '../support/format.js';

const WINDOW_MS = 10_000;
const REPORT_EVERY_MS = 100;

/** Turns byte counts into progress. Speed is over the last seconds, so bytes skipped by a resume do not count. */
export function transferMeter(report: (progress: Progress) => void): (doneBytes: number, totalBytes: number) => void {
  let samples: { at: number; doneBytes: number }[] = [];
  let firstBytes: number | undefined;
  return (doneBytes, totalBytes) => {
    firstBytes ??= doneBytes;
    const at = performance.now();
    if (doneBytes < totalBytes && at - (samples.at(-1)?.at ?? -Infinity) < REPORT_EVERY_MS) return;
    samples = [...samples.filter((it) => it.doneBytes > 0 && at - it.at < WINDOW_MS), { at, doneBytes }];
    const [oldest = { at, doneBytes }] = samples;
    const bytesPerMs = (doneBytes - oldest.doneBytes) / (at - oldest.at);
    report({
      fraction: totalBytes === 0 ? 1 : doneBytes / totalBytes,
      detail: `${formatBytes(doneBytes)} of ${formatBytes(totalBytes)}`,
      movedBytes: Math.max(0, doneBytes - firstBytes),
      ...(bytesPerMs > 0 && {
        speed: `${formatBytes(bytesPerMs * 1000)}/s`,
        remainingMs: (totalBytes - doneBytes) / bytesPerMs,
      }),
    });
  };
}
