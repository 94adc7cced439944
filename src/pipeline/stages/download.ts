import type { SourceOrder } from '../order.js';
import { type Stage, isMeasured } from './stage.js';

export const download: Stage<SourceOrder> = {
  name: 'download',
  doing: 'downloading',
  transfer: 'download',
  timeShare: { own: 0, later: 1 },
  isDone: isMeasured,
  async run(work, report) {
    work.sourceDir = await work.parts.sources.fetch(work.order, work.run.signal, report);
  },
};
