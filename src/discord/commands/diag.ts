import { showDiagnostics } from '../../operations/show-diagnostics.js';
import { formatBytes, plural, sum } from '../../support/format.js';
import { ago, dotted, plain } from '../views/markup.js';
import { standstillLine } from '../views/progress.js';
import { embed } from '../views/view.js';
import { workerFields } from '../views/workers.js';
import { type Command, define } from './command.js';

export const diag: Command = {
  forAdmins: true,
  definition: define('diag', 'Admins: GPU, disk, cache, versions and recent failures'),
  async run(_, { services, actor }) {
    const { standstill, fleet, bytes, cached, versions, notes, ...found } = await showDiagnostics(services, actor);
    const gpus = found.gpus.map(({ index, name, freeBytes, totalBytes, driver }) =>
      dotted(
        `${index}: ${plain(name)}`,
        `${formatBytes(freeBytes)} of ${formatBytes(totalBytes)} free`,
        `driver ${plain(driver)}`,
      ),
    );
    const failures = found.failures.map(({ jobId, label, code, at }) =>
      dotted(`Job ${jobId}, ${label}`, `\`${code}\``, ago(at)),
    );
    const fields = [
      ...workerFields(fleet, { forAdmins: true }),
      { name: 'GPU', lines: gpus.length > 0 ? gpus : ['None found'] },
      {
        name: 'Disk and memory',
        lines: [
          `${formatBytes(bytes.freeDisk)} of disk free`,
          `${formatBytes(bytes.freeRam)} of ${formatBytes(bytes.totalRam)} RAM free; the bot uses ${formatBytes(bytes.ownRam)}`,
        ],
      },
      {
        name: 'Cache',
        lines: [`${plural(cached.length, 'source')}, ${formatBytes(sum(cached.map((it) => it.sizeBytes)))}`],
      },
      { name: 'Versions', lines: versions.map(plain) },
      { name: 'Recent failures', lines: failures.length > 0 ? failures : ['None'] },
      { name: 'For the operator', lines: notes.map(({ text, at }) => dotted(plain(text), ago(at))) },
    ];
    return { embeds: [embed({ title: 'Diagnostics', lines: [standstillLine(standstill)], fields })] };
  },
};
