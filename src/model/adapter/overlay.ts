import { Refusal } from '../../support/errors.js';
import { readChatTemplates } from '../chat-template.js';
import { sideFilesOf } from '../files.js';
import { isLicenseFile } from '../inherited.js';
import type { Snapshot } from '../source.js';
import { ADAPTER_CONFIG, ADAPTER_WEIGHTS, isAdapterFile } from './files.js';

const VOCABULARY = ['tokenizer.json', 'tokenizer.model', 'vocab.json', 'tekken.json'];
const WITH_VOCABULARY = [...VOCABULARY, 'merges.txt', 'added_tokens.json'];
const TEMPLATES = ['chat_template.jinja', 'chat_template.json'];

/** The base's files with the adapter's laid over them, which reads as one model under the adapter's name. */
export async function overlay(adapter: Snapshot, base: Snapshot): Promise<Snapshot> {
  const has = (name: string): boolean => adapter.files.some(({ path }) => path === name);
  if (!has(ADAPTER_WEIGHTS)) throw noWeights(adapter.id, has('adapter_model.bin'));
  // A trainer may save its own view of the config, with the settings that it quantized the base with.
  const own = [
    ...adapter.files.filter(({ path }) => path === ADAPTER_CONFIG || path === ADAPTER_WEIGHTS),
    ...sideFilesOf(adapter).filter(({ path }) => path !== 'config.json'),
  ];
  // One of the base's files would otherwise win over the adapter's by its name.
  const replaced = new Set([
    ...own.map(({ path }) => path),
    ...(VOCABULARY.some(has) ? WITH_VOCABULARY : []),
    ...((await readChatTemplates(adapter)).default === undefined ? [] : TEMPLATES),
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

function noWeights(id: string, isPickled: boolean): Refusal {
  if (!isPickled)
    return new Refusal(
      'no_weights',
      `${id} has no ${ADAPTER_WEIGHTS} at its top level. Check the link and its branch.`,
    );
  const message = `${id} has only a PyTorch .bin adapter, which can run code when read. Ask its author to save it as safetensors.`;
  return new Refusal('bin_only', message);
}
