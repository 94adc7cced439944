import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { type ModelConfig, positiveInteger } from './config.js';
import { isModuleFile } from './files.js';
import { parseModelJson, parseOrRefuse } from './json.js';
import { LIMITS } from './limits.js';
import { type Json, objectAt } from './mends/mend.js';
import type { Purpose } from './purpose.js';
import { type Snapshot, readWhole } from './source.js';

/** A decoder that ranks has these two labels, and its score is the first one's share. */
export const YES_OR_NO = { 0: 'yes', 1: 'no' };

const POOLINGS: Partial<Record<string, Purpose['pooling']>> = {
  mean: 'mean',
  mean_tokens: 'mean',
  cls: 'cls',
  cls_token: 'cls',
  lasttoken: 'last',
};
/** These need nothing from a quant. */
const PLAIN_MODULES = ['Transformer', 'Normalize', 'Dropout'];
const MAX_PROMPTS = 20;

const modulesSchema = z.array(z.object({ path: z.string(), type: z.string() })).max(32);
const poolingSchema = z.looseObject({ pooling_mode: z.union([z.string(), z.array(z.string())]).nullish() });
const denseSchema = z.object({ activation_function: z.string().default('Tanh') });
const inputSchema = z.object({ max_seq_length: z.int().positive().nullish() });
const promptsSchema = z.object({ prompts: z.record(z.string().max(100), z.string().max(500)).nullish() });

/** Gives nothing for a model that generates text, and refuses one whose output no runtime could compute. */
export async function readPurpose(
  snapshot: Snapshot,
  { architectures, raw }: ModelConfig,
): Promise<Purpose | undefined> {
  const [architecture = ''] = architectures;
  if (architecture.endsWith('ForSequenceClassification')) return rerankerOf(snapshot, raw);
  if (architecture === 'Qwen3ForCausalLM' && isDeepStrictEqual(raw.id2label, YES_OR_NO)) return { kind: 'reranker' };

  const modules = await modulesOf(snapshot);
  // A decoder that is scored by some of its logits needs nothing but those.
  if (modules.some(({ kind }) => kind === 'LogitScore')) return undefined;
  const unknown = modules.find(({ kind }) => ![...PLAIN_MODULES, 'Pooling', 'Dense'].includes(kind));
  if (unknown) throw cannotCompute(snapshot, `a ${truncate(unknown.kind, 60)} module`);
  const pooling = modules.find(({ kind }) => kind === 'Pooling');
  // This is what sentence-transformers makes of an encoder that names no modules.
  if (!pooling) return isEncoder(architecture) ? { kind: 'embedding', pooling: 'mean' } : undefined;

  const dense = modules.filter(({ kind }) => kind === 'Dense');
  for (const { path } of dense) {
    const { activation_function: activation } = await settingsOfModule(snapshot, path, denseSchema);
    if (!activation.endsWith('Identity'))
      throw cannotCompute(snapshot, `a dense layer with ${truncate(activation, 60)}`);
  }
  const [input, general] = await Promise.all([
    readSettings(snapshot, 'sentence_bert_config.json', inputSchema),
    readSettings(snapshot, 'config_sentence_transformers.json', promptsSchema),
  ]);
  const prompts = Object.entries(general?.prompts ?? {}).filter(([, text]) => text !== '');
  return {
    kind: 'embedding',
    pooling: await poolingIn(snapshot, pooling.path),
    denseLayers: dense.length || undefined,
    isNormalized: modules.some(({ kind }) => kind === 'Normalize'),
    maxTokens: input?.max_seq_length ?? undefined,
    prompts: prompts.length > 0 ? Object.fromEntries(prompts.slice(0, MAX_PROMPTS)) : undefined,
  };
}

export async function modulesOf(snapshot: Snapshot): Promise<{ path: string; kind: string }[]> {
  const listed = (await readSettings(snapshot, 'modules.json', modulesSchema)) ?? [];
  return listed.map(({ path, type }) => ({ path, kind: type.split('.').at(-1) ?? '' }));
}

/** BERT and its relatives, which look both ways and cannot generate. */
export function isEncoder(architecture: string): boolean {
  return /bert/i.test(architecture) && !/CausalLM|LMHeadModel|Generation/.test(architecture);
}

function rerankerOf({ id }: Snapshot, config: Json): Purpose {
  const labels = Object.keys(objectAt(config, 'id2label') ?? {}).length || (positiveInteger(config.num_labels) ?? 2);
  if (labels === 1) return { kind: 'reranker' };
  const message = `${id} is a classifier with ${labels} labels, and runtimes serve only one score for a text. Choose a model that generates, embeds or reranks.`;
  throw new Refusal('unsupported_architecture', message);
}

async function poolingIn(snapshot: Snapshot, folder: string): Promise<Purpose['pooling']> {
  const settings = await settingsOfModule(snapshot, folder, poolingSchema);
  // Older versions have a flag for each mode.
  const flagged = Object.keys(settings).filter((key) => key.startsWith('pooling_mode_') && settings[key] === true);
  const modes = [settings.pooling_mode ?? flagged.map((key) => key.slice('pooling_mode_'.length))].flat();
  const [mode = 'mean', ...more] = modes;
  const pooling = more.length === 0 && Object.hasOwn(POOLINGS, mode) ? POOLINGS[mode] : undefined;
  if (!pooling) throw cannotCompute(snapshot, `${truncate(modes.join(' and '), 80)} pooling`);
  if (pooling === 'mean' && settings.include_prompt === false)
    throw cannotCompute(snapshot, 'pooling that skips the prompt');
  return pooling;
}

async function settingsOfModule<T>(snapshot: Snapshot, folder: string, schema: z.ZodType<T>): Promise<T> {
  const path = `${folder}/config.json`;
  const settings = isModuleFile(path) ? await readSettings(snapshot, path, schema) : undefined;
  if (settings !== undefined) return settings;
  const message = `${snapshot.id} lacks ${truncate(path, 100)}, which its modules.json names. Ask the model's author to add it.`;
  throw new Refusal('invalid_config', message);
}

export async function readSettings<T>(snapshot: Snapshot, path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  const bytes = await readWhole(snapshot, path, LIMITS.configBytes);
  return bytes && parseOrRefuse(schema, parseModelJson(bytes, path), path, 'invalid_config');
}

function cannotCompute({ id }: Snapshot, what: string): Refusal {
  const message = `${id} makes its vectors with ${what}, which a quant cannot hold, so they would differ. Choose another embedding model.`;
  return new Refusal('unsupported_architecture', message);
}
