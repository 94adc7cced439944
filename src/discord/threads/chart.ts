import { measuredOf } from '../../model/measurement.js';
import { modelName } from '../../model/repo-names.js';
import { renderChart } from '../../report/chart.js';
import type { Job } from '../../store/schemas.js';
import type { Log } from '../../support/log.js';
import { comparable } from '../views/measurements.js';
import { formatOf } from '../views/progress.js';

/** A result goes out without its chart sooner than not at all. */
export async function chartOf(job: Job, log: Log): Promise<Buffer | undefined> {
  const [variants = []] = comparable(job);
  const first = measuredOf(variants[0]?.result);
  if (!first) return undefined;
  const points = variants.map(({ recipe, result }) => ({
    label: recipe.label,
    bytes: result?.bytes ?? 0,
    kl: measuredOf(result)?.kl ?? 0,
  }));
  const title = `${modelName(job.source.id)}, ${formatOf(job)}`;
  return renderChart({ title, caption: `${first.tokens} tokens of ${first.text.name}`, points }).catch(
    (error: unknown) => {
      log.warn(`Could not draw the chart of job ${job.id}`, { error });
      return undefined;
    },
  );
}
