import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { z } from 'zod';
import { elementCount } from '../../model/safetensors.js';
import { Failure } from '../../support/errors.js';
import { unlessMissing } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { Output } from '../engine.js';
import type { Layout } from '../layout.js';
import type { Recipe } from '../recipe.js';
import { UPSTREAM_MARK } from './upstream/mark.js';
import { type Header, readHeader } from './header-reader.js';
import { uint32 } from './parse.js';
import { hasMeasuredHead, isCalibrated, sizeOf } from './recipe.js';
import { filesOf, shardPath } from './shards.js';
import { bytesOf, fileTypeOf, headTypeOf, mixOf } from './stock-mix.js';
import { type Dimensions, GGUF_ARCHS, ROPE_FACTORS, headOf, slotsOf } from './tensor-slots.js';
import { GGUF_TYPES } from './types.js';

type Gguf = Pick<Header, 'values' | 'tensors'>;

interface Expected {
  recipe: Recipe;
  /** The types that were chosen for a calibrated recipe. */
  layout?: Layout;
}

/** Checks that a GGUF, in one file or in shards, is a complete model of the recipe's types. */
export async function verifyGguf({
  path,
  isUpstream,
  recipe,
  layout,
}: Expected & { path: string; isUpstream?: boolean }): Promise<Output> {
  const files = await filesOf(path);
  const headers = await Promise.all(files.map(readWholeFile));
  const values = headers[0]?.values ?? new Map<string, unknown>();
  const tensors = headers.flatMap((it) => it.tensors);

  const count = Number(values.get('split.count') ?? 1);
  if (files.length !== count) throw invalid(path, `has ${files.length} files, not ${count}`);
  for (const [index, file] of count > 1 ? files.entries() : []) {
    const own = headers[index]?.values;
    const fits = own?.get('split.no') === index && own.get('split.tensors.count') === tensors.length;
    if (!fits || file !== shardPath(path, index, count)) throw invalid(file, `is not shard ${index + 1} of this model`);
  }
  if (values.get('general.file_type') !== GGUF_TYPES[fileTypeOf(recipe)].id) {
    throw invalid(path, `is not of type ${recipe.label}`);
  }
  const isOther =
    isUpstream ||
    values.get(UPSTREAM_MARK.key) === UPSTREAM_MARK.value ||
    values.get('general.architecture') === 'bert';
  const faultOf = isOther ? faultOfAnyModel : faultOfKnownModel;
  const fault = faultOf({ values, tensors }, recipe) ?? faultOfLayout(tensors, { recipe, layout });
  if (fault !== undefined) throw invalid(path, fault);
  const bytes = sum(headers.map(({ dataStart }) => dataStart)) + sum(tensors.map(bytesOf));
  if (bytes > (sizeOf(recipe) ?? Infinity)) throw invalid(path, `has ${bytes} bytes, more than was asked for`);
  const bitsPerWeight = (8 * sum(tensors.map(bytesOf))) / sum(tensors.map(elementCount));
  return { files: files.map((it) => basename(it)), bitsPerWeight, ...(layout && { layout }) };
}

export async function readWholeFile(path: string): Promise<Header> {
  const file = await unlessMissing(stat(path));
  if (!file) throw invalid(path, 'was not written');
  const header = await readHeader(path).catch((cause: unknown) => {
    throw invalid(path, 'has no readable GGUF header', cause);
  });
  let end = header.dataStart;
  for (const tensor of header.tensors) {
    if (header.dataStart + tensor.offset !== end) throw invalid(path, `has ${tensor.name} in the wrong place`);
    end += bytesOf(tensor);
  }
  if (file.size !== end) throw invalid(path, `has ${file.size} bytes, not ${end}`);
  return header;
}

function faultOfKnownModel({ values, tensors }: Gguf, recipe: Recipe): string | undefined {
  const model = dimensionsOf(values);
  if (!model) return 'has no readable GGUF header';
  const shapes = new Map(tensors.map(({ name, shape }) => [name, shape.join()]));
  for (const { name, shape, optional } of slotsOf(model)) {
    if (shapes.has(name) ? shapes.get(name) !== shape.join() : !optional) return `lacks a well-shaped ${name}`;
    shapes.delete(name);
  }
  const extra = [...shapes.keys()].find((name) => name !== ROPE_FACTORS);
  if (extra !== undefined) return `has a stray tensor, ${extra}`;
  if (isCalibrated(recipe)) return undefined;

  const mix = mixOf(model, tensors, recipe);
  for (const [index, { name, type }] of tensors.entries()) {
    const expected = mix[index]?.type;
    if (type !== expected) return `has ${name} as ${type}, not ${String(expected)}`;
  }
  return undefined;
}

/** Only the head can be checked for other architectures. llama.cpp has already loaded the model. */
function faultOfAnyModel({ tensors }: Gguf, recipe: Recipe): string | undefined {
  if (hasMeasuredHead(recipe)) return undefined;
  const head = headOf(tensors);
  const expected = headTypeOf(head, recipe);
  return head.type === expected ? undefined : `has ${head.name} as ${head.type}, not ${expected}`;
}

function faultOfLayout(tensors: Gguf['tensors'], { recipe, layout }: Expected): string | undefined {
  if (!isCalibrated(recipe)) return undefined;
  if (!layout) return 'has no record of its layout';
  const odd = tensors.find(({ name, shape, type }) => shape.length > 1 && layout.tensors[name] !== type);
  return odd && `has ${odd.name} as ${odd.type}, not ${String(layout.tensors[odd.name])}`;
}

function dimensionsOf(values: Header['values']): Dimensions | undefined {
  const family = values.get('general.architecture');
  const setting = (key: string): unknown => values.get(`${String(family)}.${key}`);
  const sizes = { layers: uint32, hidden: uint32, feedForward: uint32, heads: uint32, kvHeads: uint32 };
  const vocab = z.array(z.string()).transform((tokens) => tokens.length);
  return z.object({ family: z.enum(GGUF_ARCHS), ...sizes, headSize: uint32, vocab }).safeParse({
    family,
    layers: setting('block_count'),
    hidden: setting('embedding_length'),
    feedForward: setting('feed_forward_length'),
    heads: setting('attention.head_count'),
    kvHeads: setting('attention.head_count_kv'),
    headSize: setting('attention.key_length'),
    vocab: values.get('tokenizer.ggml.tokens'),
  }).data;
}

function invalid(path: string, why: string, cause?: unknown): Failure {
  return new Failure('verification_failed', `${basename(path)} ${why}, so it will not be published. Try again.`, {
    cause,
  });
}
