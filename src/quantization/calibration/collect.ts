import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { z } from 'zod';
import type { Algebra } from '../../llama/algebra.js';
import type { Model } from '../../llama/model.js';
import { Failure } from '../../support/errors.js';
import { isWrittenSinceBoot, removeTree } from '../../support/files.js';
import { writeWhole } from '../../support/write-whole.js';
import type { Weight } from '../weights.js';
import type { Workers } from '../workers.js';
import { Covariances, covariancesSchema } from './covariances.js';
import { Importance } from './importance.js';
import { type Inputs, watchInputs } from './inputs.js';

interface Collection {
  model: Model;
  tensors: readonly Weight[];
  head: string;
  /** For the work in progress. The caller removes it once it has saved the results. */
  dir: string;
  algebra: Algebra;
  workers: Workers;
  onWindow: (done: number, total: number) => void;
}

const CHECKPOINT_WINDOWS = 4;
const floats = z.instanceof(Float32Array);
const checkpointSchema = z.object({
  windows: z.int(),
  entries: z.map(z.string(), z.object({ sums: floats, counts: floats })),
  covariances: covariancesSchema,
});

/** One pass over the text gives the importance matrix and the covariances. After a restart, it goes on where it was. */
export async function collect(
  collection: Collection,
  windows: readonly number[][],
): Promise<{ importance: Importance; covariances: Covariances }> {
  const { model, dir, onWindow } = collection;
  const path = join(dir, 'checkpoint');
  const earlier = await readCheckpoint(path);
  if (!earlier) await removeTree(dir);
  const [importance, covariances] = [new Importance(), new Covariances(dir, collection, earlier?.covariances)];
  for (const [weight, entry] of earlier?.entries ?? []) importance.entries.set(weight, entry);
  const skipped = (importance.windows = earlier?.windows ?? 0);
  await covariances.fold();

  function add(inputs: Inputs): void {
    importance.add(inputs);
    covariances.add(inputs);
  }
  for (const done of watchInputs(model, windows.slice(skipped), collection, add)) {
    importance.windows = skipped + done;
    if (importance.windows % CHECKPOINT_WINDOWS === 0 || importance.windows === windows.length) {
      checkStable(importance);
      const checkpoint = { windows: importance.windows, entries: importance.entries, covariances: covariances.state };
      await writeWhole(path, (partial) => writeFile(partial, serialize(checkpoint)), { flush: false });
      // Making the feedback sums the last vectors without a further file.
      if (importance.windows < windows.length) await covariances.fold();
    }
    onWindow(importance.windows, windows.length);
  }
  return { importance, covariances };
}

/** These files are large and are not flushed, so they do not outlast a reboot. */
async function readCheckpoint(path: string): Promise<z.infer<typeof checkpointSchema> | undefined> {
  if (!(await isWrittenSinceBoot(path))) return undefined;
  try {
    const checkpoint = checkpointSchema.parse(deserialize(await readFile(path)));
    // Each array is a view of the whole file until it is copied.
    for (const entry of checkpoint.entries.values())
      [entry.sums, entry.counts] = [entry.sums.slice(), entry.counts.slice()];
    return checkpoint;
  } catch {
    return undefined;
  }
}

function checkStable(importance: Importance): void {
  const weight = importance.unstableWeight();
  if (weight === undefined) return;
  const message = `The inputs of ${weight} became infinite or NaN in calibration, so the model is numerically unstable. profile:fast needs no calibration.`;
  throw new Failure('unstable_model', message);
}
