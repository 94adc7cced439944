import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isLooseSetting } from '../../model/aspects.js';
import { parseModelConfig } from '../../model/config.js';
import { stringifyLike } from '../../model/json.js';
import { type Json, objectAt } from '../../model/mends/mend.js';
import type { Refreshed } from '../engine.js';
import type { RefreshTask } from '../task.js';
import { copySideFiles, isSideFile } from './output.js';

const CONFIG = 'config.json';

/** The converters copy the small files as they are, and add their own settings to the config. */
export async function refreshSideFiles(task: RefreshTask): Promise<Refreshed> {
  const { sourceDir, outDir } = task;
  const side = await copySideFiles(task);

  await task.fetch(CONFIG);
  const [ours, fresh] = [await readFile(join(outDir, CONFIG)), await readFile(join(sourceDir, CONFIG))];
  const before = parseModelConfig(ours).raw;
  const config = withSettingsOf(parseModelConfig(fresh).raw, before);
  if (JSON.stringify(config) !== JSON.stringify(before))
    await writeFile(join(outDir, CONFIG), stringifyLike(config, ours.toString() + fresh.toString()));
  return { written: [...side, CONFIG], removed: task.published.filter((it) => isSideFile(it) && !side.includes(it)) };
}

function withSettingsOf(fresh: Json, ours: Json): Json {
  const entries = Object.keys({ ...ours, ...fresh }).map((key) => {
    const [inFresh, inOurs] = [objectAt(fresh, key), objectAt(ours, key)];
    if (isLooseSetting(key, fresh)) return [key, fresh[key]] as const;
    const isLevel = inFresh && inOurs && key !== 'quantization_config';
    return [key, isLevel ? withSettingsOf(inFresh, inOurs) : ours[key]] as const;
  });
  return Object.fromEntries(entries);
}
