import type { ModelConfig } from '../../model/config.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { isAtLeast } from '../../support/version.js';
import type { ConverterVersion } from '../engine.js';
import { firstMissingLayer, partOf } from '../folder/parts.js';
import { PINNED, activationOf, isDraft, needsProcessorFile } from './architectures.js';
import { convertedAs } from './mends/text-only.js';

const READABLE_DTYPES = ['F32', 'F16', 'BF16', 'F8_E4M3', 'F8_E8M0', 'I64', 'I32', 'I16', 'I8', 'U8'];
/** The tensors of packed integer formats and of NVFP4. */
const PACKED = /\.(qweight|weight_packed|weight_scale_2|weight_global_scale)$/;
const USE_ORIGINAL = 'Link a BF16 or F16 copy of the model instead.';

/** Refuses what the converter would fail on, much of it only after hours of work. */
export function accept(source: SourceFacts, converter: ConverterVersion): string[] {
  checkArchitecture(source.config, converter);
  checkStorage(source, converter);
  checkCompleteness(source);
  checkProcessor(source);

  const warnings = [];
  if (source.tensors.some(({ name, dtype }) => dtype === 'F8_E4M3' || name.endsWith('_blocks'))) {
    warnings.push('The source is already stored in 8 or 4 bits, so its own rounding adds to that of the quant.');
  }
  if (isDraft(source.config)) {
    warnings.push('This is a draft model: it is quantized without calibration and cannot be run alone.');
  }
  return warnings;
}

export function checkArchitecture(
  { architectures, text }: ModelConfig,
  { version, architectures: known }: ConverterVersion,
): void {
  const [name] = architectures;
  if (name === undefined || architectures.length > 1) {
    const message = `ExLlamaV3 ${version} needs config.json to name exactly one architecture, and it names ${architectures.length}. Ask the model's author to fix it.`;
    throw new Refusal('unsupported_architecture', message);
  }
  if (!known.includes(convertedAs(name))) {
    const message = `ExLlamaV3 ${version} does not support the ${truncate(name, 80)} architecture. A later version may.`;
    throw new Refusal('unsupported_architecture', message);
  }
  const activation = activationOf(name);
  if (activation && typeof text.hidden_act === 'string' && text.hidden_act !== activation) {
    const message = `ExLlamaV3 ${version} supports ${name} only with the ${activation} activation, not ${truncate(text.hidden_act, 40)}.`;
    throw new Refusal('unsupported_architecture', message);
  }
  if (/^Gemma4(Unified)?For/.test(name) && (text.hidden_size_per_layer_input || text.num_kv_shared_layers)) {
    const message = `ExLlamaV3 ${version} does not support Gemma 4 with per-layer embeddings or a shared cache, as E2B and E4B have.`;
    // A later version is left to its rehearsal.
    if (isAtLeast(PINNED.version, version)) throw new Refusal('unsupported_architecture', message);
  }
}

function checkStorage({ tensors }: SourceFacts, { version }: ConverterVersion): void {
  const names = new Set(tensors.map(({ name }) => name));
  for (const { name, dtype } of tensors) {
    const refuse = (how: string): Refusal =>
      new Refusal(
        'unsupported_weights',
        `${truncate(name, 120)} is stored ${how}, which ExLlamaV3 ${version} cannot read. ${USE_ORIGINAL}`,
      );

    if (PACKED.test(name)) throw refuse('in a packed format');
    if (!name.endsWith('.weight')) continue;
    if (!READABLE_DTYPES.includes(dtype)) throw refuse(`as ${truncate(dtype, 20)}`);
    const scales = [`${name}_scale`, `${name}_scale_inv`, name.replace(/weight$/, 'scale')];
    if (/^[IU]/.test(dtype) && !scales.some((it) => names.has(it))) throw refuse('as integers without a known scale');
  }
}

function checkCompleteness({ config, tensors }: SourceFacts): void {
  const parts = new Set(tensors.map(({ name }) => partOf(name, config)));
  const refuse = (what: string): Refusal =>
    new Refusal(
      'unsupported_weights',
      `config.json describes ${what} that the weights lack. Ask the model's author to upload it whole.`,
    );

  const missing = firstMissingLayer(tensors, config);
  if (missing !== undefined) throw refuse(`a layer (number ${missing + 1})`);
  const untied = config.text.tie_word_embeddings === false && config.raw.tie_word_embeddings !== true;
  if (untied && !parts.has('head') && !isDraft(config)) throw refuse('an output layer');
}

function checkProcessor({ config, snapshot }: SourceFacts): void {
  if (!needsProcessorFile(config) || snapshot.files.some(({ path }) => path === 'preprocessor_config.json')) return;
  const message =
    "This vision model lacks its preprocessor_config.json, which ExLlamaV3 reads. Ask the model's author to copy it from the base model.";
  throw new Refusal('no_processor_config', message);
}
