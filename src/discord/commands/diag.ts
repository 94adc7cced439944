import { freemem, totalmem } from 'node:os';
import { FORMAT_NAMES } from '../../formats/index.js';
import { listGpus } from '../../process/gpus.js';
import { freeDiskBytes } from '../../support/files.js';
import { formatBytes, plural, sum } from '../../support/format.js';
import { packageVersion } from '../../support/package.js';
import { ago, dotted, plain } from '../views/markup.js';
import { standstillLine } from '../views/progress.js';
import { embed } from '../views/view.js';
import { workerFields } from '../views/workers.js';
import { type Command, define } from './command.js';

const RECENT_FAILURES = 5;

export const diag: Command = {
  adminOnly: true,
  definition: define('diag', 'Admins: GPU, disk, cache, versions and recent failures'),
  async run(_, { settings, cache, machine, store, queue, fleet, notes }) {
    const gpus = (await listGpus()).map(({ index, name, freeBytes, totalBytes, driver }) =>
      dotted(
        `${index}: ${plain(name)}`,
        `${formatBytes(freeBytes)} of ${formatBytes(totalBytes)} free`,
        `driver ${plain(driver)}`,
      ),
    );
    const entries = await cache.entries();
    const engines = await Promise.all(FORMAT_NAMES.map((format) => machine.availability(format)));
    const failures = store
      .recentJobs()
      .flatMap(({ id, variants, finishedAt, createdAt }) =>
        variants.flatMap(({ recipe, error }) =>
          error ? [dotted(`Job ${id}, ${recipe.label}`, `\`${error.code}\``, ago(finishedAt ?? createdAt))] : [],
        ),
      );
    const fields = [
      ...workerFields(fleet, queue.open(), { detailed: true }),
      { name: 'GPU', lines: gpus.length > 0 ? gpus : ['None found'] },
      {
        name: 'Disk and memory',
        lines: [
          `${formatBytes(await freeDiskBytes(settings.WORKSPACE_DIR))} of disk free`,
          `${formatBytes(freemem())} of ${formatBytes(totalmem())} RAM free; the bot uses ${formatBytes(process.memoryUsage.rss())}`,
        ],
      },
      {
        name: 'Cache',
        lines: [`${plural(entries.length, 'source')}, ${formatBytes(sum(entries.map((it) => it.sizeBytes)))}`],
      },
      {
        name: 'Versions',
        lines: [
          `Quantsmith ${packageVersion()}`,
          `Node ${process.versions.node}`,
          ...engines.map((it) => it.available && plain(it.version)),
        ],
      },
      { name: 'Recent failures', lines: failures.length > 0 ? failures.slice(-RECENT_FAILURES).reverse() : ['None'] },
      { name: 'For the operator', lines: notes.recent.map(({ text, at }) => dotted(plain(text), ago(at))) },
    ];
    return { embeds: [embed({ title: 'Diagnostics', lines: [standstillLine(queue.standstill())], fields })] };
  },
};
