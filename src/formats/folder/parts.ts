import type { ModelConfig } from '../../model/config.js';

/** The parts of a model that the converter treats differently. `media` is a vision or audio tower. */
export type Part = 'embedding' | 'layer' | 'head' | 'mtp' | 'media' | 'ngram' | 'other';

/** Classifies a tensor or module by its name, which has the same form in the source, the log and the output. */
export function partOf(name: string, config: ModelConfig): Part {
  if (/vision|visual|audio|multi_modal|mm_projector|^mlp1\./.test(name)) return 'media';
  if (/(^|\.)mtp(\.|$)/.test(name)) return 'mtp';
  if (name.includes('ngram')) return 'ngram';
  const layer = layerOf(name);
  // Some families number their prediction layers on from the last real one.
  if (layer !== undefined) return layer < (config.layers ?? Infinity) ? 'layer' : 'mtp';
  if (/(^|\.)(lm_)?head(\.|$)/.test(name)) return 'head';
  return /embed|(^|\.)wte(\.|$)/.test(name) ? 'embedding' : 'other';
}

export function layerOf(name: string): number | undefined {
  const index = /(?:^|\.)(?:layers|h)\.(\d+)(?:\.|$)/.exec(name)?.[1];
  return index === undefined ? undefined : Number(index);
}

/** The first layer that the config promises and none of these tensors belongs to. */
export function firstMissingLayer(tensors: { name: string }[], config: ModelConfig): number | undefined {
  // DeciLM's pruning can leave a layer with no weights at all.
  if (config.architectures.some((name) => name.startsWith('DeciLM'))) return undefined;
  const present = new Set(
    tensors.filter(({ name }) => partOf(name, config) === 'layer').map(({ name }) => layerOf(name)),
  );
  let layer = 0;
  while (present.has(layer)) layer++;
  return layer < (config.layers ?? 0) ? layer : undefined;
}

/** A module's name for people, who count layers from 1. */
export function describeModule(key: string, config: ModelConfig): string {
  return {
    embedding: 'embeddings',
    layer: `layer ${(layerOf(key) ?? 0) + 1}${config.layers ? `/${config.layers}` : ''}`,
    head: 'output layer',
    mtp: 'prediction layers',
    media: 'vision tower',
    ngram: 'n-gram table',
    other: 'normalization',
  }[partOf(key, config)];
}
