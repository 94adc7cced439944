import { onTestFinished } from 'vitest';
import { startHub } from '../../scripts/sandbox/hub/index.js';
import { HubClient } from '../../src/hub/http/client.js';
import { CardWriter } from '../../src/publishing/card/writer.js';
import { hubDestination } from '../../src/publishing/destinations/hub.js';
import { publishVariant } from '../../src/publishing/publish.js';
import { Siblings } from '../../src/publishing/siblings.js';
import { writeFiles } from '../helpers/models.js';
import { sourceOf } from '../helpers/plans.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { variantOf } from './variants.js';

export async function startDestination() {
  const hub = await startHub({ dir: scratchDir() });
  onTestFinished(() => hub.close());
  const client = new HubClient({
    endpoint: hub.url,
    token: hub.env.HF_TOKEN,
    maxAttempts: 1,
    baseDelayMs: 0,
    log: silentLog,
  });
  const card = (name) => hub.repo(`${hub.user}/${name}`).read('README.md').toString();
  return { hub, card, destination: hubDestination(client, hub.user) };
}

/** What one machine does from the publish stage on. `put` stops before the siblings' cards, as a crash would. */
export function machineFor(destination, template = undefined) {
  const warnings = [];
  const log = { ...silentLog, warn: (text) => warnings.push(text) };
  const cards = new CardWriter({ endpoint: 'https://huggingface.co', template, log });
  const siblings = new Siblings(cards, log);
  const orderOf = (recipe, source) => ({ workKey: 'k', source: sourceOf(source), recipe });

  async function put(recipe, source = {}, facts = {}) {
    const variant = variantOf(recipe, facts);
    const companions = (variant.companions ?? []).map(({ path, sizeBytes }) => [path, 'c'.repeat(sizeBytes)]);
    const files = { [variant.files[0].path]: 'weights', ...Object.fromEntries(companions) };
    const outDir = await writeFiles(scratchDir(), files);
    const run = { signal: new AbortController().signal, onProgress: () => {} };
    const made = { outDir, licenseFiles: [], variant };
    return (await publishVariant({ destination, cards }, orderOf(recipe, source), made, run)).repo.split('/').at(-1);
  }

  async function add(recipe, source = {}, facts = {}) {
    const repo = await put(recipe, source, facts);
    await siblings.refresh(destination, orderOf(recipe, source), { repo });
    return repo;
  }
  return { put, add, warnings };
}
