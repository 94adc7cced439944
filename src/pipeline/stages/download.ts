import { type Stage, isMeasured } from './stage.js';

export const download: Stage = {
  name: 'download',
  doing: 'downloading',
  isDone: isMeasured,
  async run(work, report) {
    work.sourceDir = await work.parts.sources.fetch(work.order, work.run.signal, report);
  },
};
