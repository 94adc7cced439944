import { join } from 'node:path';
import { execa } from 'execa';
import PQueue from 'p-queue';
import { expect } from 'vitest';
import { formatNamed } from '../../src/formats/index.js';
import { startWorld } from '../helpers/world.js';
import { CACHE_DIR, contractPath } from './environment.js';
import { documentedFamilies, loadFamilies } from './families.js';

/** Installs a format's tool as `quantsmith setup` does, and gives the settings. */
export function setUp(format) {
  return formatNamed(format).setup.install({ dir: join(CACHE_DIR, `${format}-engine`), python: 'python3' });
}

/** Runs one of the scripts in python/, whose last line is its answer. */
export async function askPython(python, script, ...args) {
  const { stdout } = await execa(python, ['-B', contractPath('python', script), ...args], {
    env: { HF_HUB_OFFLINE: '1' },
  });
  return JSON.parse(stdout.split('\n').at(-1));
}

/** Sends every family through `quant`, two at a time. Each gets its JSON, and the folder of its quant if there is one. */
export async function quantFamilies(flags, env) {
  const { dir, cli } = await startWorld({ gpus: 0, env: { MEASURE_TOKENS: '0', ...env } });
  const quantOf = async (family) => {
    const { json } = await cli(['quant', family.modelDir, ...flags, '--out', join(dir, family.name), '--json']);
    return { ...family, json, quantDir: json.ok ? json.variants[0].path : undefined };
  };
  const families = (await loadFamilies()).filter(({ name }) => new RegExp(process.env.FAMILIES ?? '').test(name));
  return new PQueue({ concurrency: 2 }).addAll(families.map((it) => () => quantOf(it)));
}

/** A family that the table leaves out must have been refused before any work, and the others must agree with their source. */
export function expectTable(column, made, errors) {
  for (const family of made) {
    const { name, title, json, quantDir } = family;
    if (documentedFamilies(column).get(title) === 'no') {
      expect.soft(json.variants === undefined && json.error.code, name).toBe('unsupported_architecture');
      continue;
    }
    expect.soft(json.variants?.[0].error ?? json.error ?? null, name).toBeNull();
    if (!quantDir) continue;
    const [{ bytes, estimatedBytes }, error] = [json.variants[0], errors[quantDir]];
    console.info(name, error, (estimatedBytes / bytes).toFixed(3));
    // Rounding to 8 bits costs a random model about 4%, which a delta net amplifies. Its text is longer than its window.
    const limit =
      documentedFamilies(column).get(title) === 'to its window' ? 1 : /^qwen(35|3-next)/.test(name) ? 0.2 : 0.08;
    expect.soft(typeof error === 'number' && error < limit, `${name}: ${error}`).toBe(true);
    expect.soft(Math.abs(estimatedBytes / bytes - 1), name).toBeLessThan(0.05);
  }
}

/** The arguments with which a script finds each quant and its family's folder. */
export function pairsOf(made) {
  return made.flatMap(({ dir, quantDir }) => (quantDir ? [quantDir, dir] : []));
}
