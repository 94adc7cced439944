import { Refusal } from '../../support/errors.js';
import { readChatTemplates, templateFilesOf } from '../chat-template.js';
import { sideFilesOf } from '../files.js';
import { isLicenseFile } from '../inherited.js';
import type { Snapshot } from '../source.js';
import { ADAPTER_CONFIG, ADAPTER_WEIGHTS, adapterWeightsOf, isAdapterFile } from './files.js';

const VOCABULARY = ['tokenizer.json', 'tokenizer.model', 'vocab.json', 'vocab.txt', 'tekken.json'];
const WITH_VOCABULARY = [...VOCABULARY, 'merges.txt', 'added_tokens.json'];

/** The base's files with the adapter's laid over them, which reads as one model under the adapter's name. */
export async function overlay(adapter: Snapshot, base: Snapshot): Promise<Snapshot> {
  const has = (name: string): boolean => adapter.files.some(({ path }) => path === name);
  const weights = adapterWeightsOf(adapter);
  if (!weights) {
    const message = `${adapter.id} has no ${ADAPTER_WEIGHTS[0]} at its top level. Check the link and its branch.`;
    throw new Refusal('no_weights', message);
  }
  // A trainer may save its own view of the config, with the settings that it quantized the base with.
  const own = [
    ...adapter.files.filter((file) => file.path === ADAPTER_CONFIG || file === weights),
    ...sideFilesOf(adapter).filter(({ path }) => path !== 'config.json'),
  ];
  // One of the base's files would otherwise win over the adapter's by its name.
  const replaced = new Set([
    ...own.map(({ path }) => path),
    ...(VOCABULARY.some(has) ? WITH_VOCABULARY : []),
    ...((await readChatTemplates(adapter)).default === undefined
      ? []
      : templateFilesOf(base).filter((it) => it !== 'tokenizer_config.json')),
  ]);
  const kept = base.files.filter(({ path }) => !replaced.has(path) && !isAdapterFile(path) && !isLicenseFile(path));
  return {
    ...adapter,
    base: { id: base.id, revision: base.revision },
    private: adapter.private || base.private,
    gated: Boolean(adapter.gated) || base.gated,
    files: [...kept, ...own],
    read: (path, offset, length) => (own.some((it) => it.path === path) ? adapter : base).read(path, offset, length),
  };
}
