import { createLogUpdate } from 'log-update';
import { type Order, type VariantEvent, subjectOf } from '../pipeline/order.js';
import { stageNamed } from '../pipeline/pipeline.js';
import { labelOf } from '../pipeline/plan.js';
import { formatBar, formatDuration } from '../support/format.js';

export interface ProgressBar {
  show: (event: VariantEvent) => void;
  clear(): void;
}

/** A live bar on a terminal. Elsewhere, a line for each stage and for each tenth of a slow one. */
export function progressBar(order: Order, { uploads }: { uploads: boolean }): ProgressBar {
  const label = labelOf(order);
  /** What a transfer is called when it stays on this machine. */
  const localNames = { download: subjectOf(order).folder && 'read', upload: uploads ? undefined : 'save' };
  const stream = process.stderr;
  const live = stream.isTTY ? createLogUpdate(stream, { showCursor: true }) : undefined;
  let last = { stage: '', tenth: 0, at: 0 };
  return {
    show(event) {
      if (event.type === 'text') return;
      if (event.type === 'warning') {
        live?.clear();
        stream.write(`${label}  warning: ${event.text}\n`);
        return;
      }
      const { stage, progress } = event;
      const { fraction = 0, detail, speed, remainingMs } = progress ?? {};
      const left = remainingMs === undefined ? undefined : `${formatDuration(remainingMs)} left`;
      const figures = progress && [
        live && formatBar(fraction, 20),
        `${Math.floor(fraction * 100)}%`,
        detail,
        speed,
        left,
      ];
      const { transfer } = stageNamed(stage) ?? {};
      const line = [label, (transfer && localNames[transfer]) ?? stage, ...(figures ?? [])].filter(Boolean).join('  ');
      const now = { stage, tenth: Math.floor(fraction * 10), at: Date.now() };
      if (live) live(line);
      else if (stage !== last.stage || (now.tenth > last.tenth && now.at - last.at > 1000)) {
        stream.write(`${line}\n`);
        last = now;
      }
    },
    clear: () => live?.clear(),
  };
}
