import { Refusal } from '../../support/errors.js';
import { plural, truncate } from '../../support/format.js';
import { type Draft, type Mend, textConfigOf } from '../mends/mend.js';
import { type Tensor, elementCount, readTensors } from '../safetensors.js';
import type { RepoFile, Snapshot } from '../source.js';
import { isPytorchFile } from '../weights/open.js';
import { readPytorchFile } from '../weights/pytorch.js';
import { type LaidOut, layOut, readingAlso } from '../weights/views.js';
import { type Change, changesIn, tensorsOf } from './changes.js';
import { adapterWeightsOf } from './files.js';
import { fittedShape, misfit, withoutLevels } from './fit.js';
import { merged } from './merge.js';
import { asPeftTensor } from './mlx.js';
import { readAdapterSettings } from './settings.js';
import { tiedChanges } from './tied.js';

const EMBEDDING = /^(gpt_neox\.|backbone\.)?(embed_tokens|embed_in|wte|word_embeddings|embeddings?)\.weight$/;
const HEAD = /^(lm_head|embed_out)\.weight$/;
const HEAD_BIAS = 'lm_head.bias';
/** PEFT goes by a layer's class, whatever `fan_in_fan_out` says, and only these families have `Conv1D` layers. */
const CONV1D_FAMILIES: unknown[] = ['gpt2', 'openai-gpt'];

/** Merges a LoRA adapter into its base, as PEFT's `merge_and_unload` does. */
export const mergeAdapter: Mend = {
  code: 'adapter_merged',
  async apply(draft) {
    const { snapshot, config } = draft;
    const file = adapterWeightsOf(snapshot);
    if (!snapshot.base || !file) return undefined;
    const settings = await readAdapterSettings(snapshot);
    const isConv1d = (module: string): boolean =>
      CONV1D_FAMILIES.includes(config.model_type) && /\.c_\w+$/.test(module);
    const { tensors, laidOut } = await openAdapter(snapshot, file);
    const found = changesIn(tensors, settings, isConv1d);
    if (found.length === 0)
      throw new Refusal('invalid_adapter', `${file.path} holds no tensors. Ask its author to save it again.`);

    const changes = new Map(found.map((it) => [withoutLevels(it.name), it]));
    const isUntied = followTying(draft, changes, settings.ensure_weight_tying);
    const count = applyChanges(draft, changes, laidOut);
    const vocabSize = followVocabulary(draft);
    const { id, revision } = snapshot.base;
    return [
      `The adapter was merged into ${id}${revision === null ? '' : ` at ${revision.slice(0, 7)}`}, which changed ${plural(count, 'tensor')}.`,
      ...(isUntied ? ['The head is no longer tied to the embedding.'] : []),
      ...(vocabSize === undefined ? [] : [`The vocabulary now has ${vocabSize} tokens.`]),
    ].join(' ');
  },
};

/** The tensors as PEFT saves them in safetensors, and the file that they are read through if they were not saved so. */
async function openAdapter(snapshot: Snapshot, file: RepoFile): Promise<{ tensors: Tensor[]; laidOut: LaidOut[] }> {
  const stored = isPytorchFile(file.path) ? undefined : await readTensors(snapshot, file);
  if (stored && !stored.some(({ name }) => name.endsWith('.lora_a'))) return { tensors: stored, laidOut: [] };
  const views = stored?.map((it) => asPeftTensor(snapshot, it)) ?? (await readPytorchFile(snapshot, file));
  const laidOut = layOut(`${file.path} as PEFT saves it`, views);
  return { tensors: laidOut.tensors, laidOut: [laidOut] };
}

function find({ tensors }: Draft, pattern: RegExp): Tensor | undefined {
  return tensors.find(({ name }) => pattern.test(withoutLevels(name)));
}

/** Returns whether the head had to be untied. */
function followTying(draft: Draft, changes: Map<string, Change>, keepsTied: boolean): boolean {
  const [embedding, stored] = [find(draft, EMBEDDING), find(draft, HEAD)];
  const levels = [draft.config, textConfigOf(draft)];
  if (!embedding || (stored && !levels.some((it) => it.tie_word_embeddings === true))) return false;
  const head = stored ?? { ...embedding, name: `${/^language_model\./.exec(embedding.name)?.[0] ?? ''}lm_head.weight` };
  const [embeddingKey, headKey] = [withoutLevels(embedding.name), withoutLevels(head.name)];
  const tied = tiedChanges(changes.get(embeddingKey), changes.get(headKey), keepsTied);

  changes.delete(headKey);
  if (tensorsOf(tied.embedding).length > 0) changes.set(embeddingKey, tied.embedding);
  if (tied.isUntied || (stored && tensorsOf(tied.head).length > 0)) changes.set(headKey, tied.head);
  if (!tied.isUntied) return false;
  if (!stored) draft.tensors.push(head);
  for (const level of levels) level.tie_word_embeddings = false;
  return true;
}

/** Returns how many tensors it changed. */
function applyChanges(draft: Draft, changes: ReadonlyMap<string, Change>, laidOut: LaidOut[]): number {
  const left = new Map(changes);
  draft.tensors = draft.tensors.map((target) => {
    const key = withoutLevels(target.name);
    const change = changes.get(key);
    if (!change) return target;
    if (!left.delete(key)) throw misfit(`the base has several tensors that ${truncate(change.name, 160)} could mean`);
    const shape = fittedShape(target, change, EMBEDDING.test(key) || HEAD.test(key) || key === HEAD_BIAS);
    const sizeBytes = (target.sizeBytes / elementCount(target)) * elementCount({ shape });
    const tensor = { ...target, shape, sizeBytes, isMerged: true };
    draft.computed.set(tensor, (source) => merged(target, change)({ read: readingAlso(source, laidOut) }));
    return tensor;
  });
  const [stray] = left.values();
  if (stray)
    throw misfit(`the base has no ${truncate(stray.name, 160)} for ${truncate(tensorsOf(stray)[0]?.name ?? '', 160)}`);
  return changes.size;
}

/** Returns the vocabulary's size, if that has changed. */
function followVocabulary(draft: Draft): number | undefined {
  const [embedding, head] = [find(draft, EMBEDDING), find(draft, HEAD)];
  const size = embedding?.shape[0];
  if (size === undefined || !(embedding?.isMerged ?? head?.isMerged)) return undefined;
  if (head && head.shape[0] !== size)
    throw misfit(`the embedding would have ${size} tokens, and the head ${head.shape[0]}`);
  const text = textConfigOf(draft);
  if (text.vocab_size === size) return undefined;
  text.vocab_size = size;
  if ('vocab_size' in draft.config) draft.config.vocab_size = size;
  return size;
}
