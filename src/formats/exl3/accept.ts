import type { ModelConfig } from '../../model/config.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { ConverterVersion } from '../engine.js';
import { firstMissingLayer, partOf } from '../exllama/parts.js';
import { activationOf, isDraft, needsProcessorFile, requiresMtp } from './architectures.js';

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
  { architectures, raw, text }: ModelConfig,
  { version, architectures: known }: ConverterVersion,
): void {
  const [name] = architectures;
  if (name === undefined || architectures.length > 1) {
    const message = `ExLlamaV3 ${version} needs config.json to name exactly one architecture, and it names ${architectures.length}. Ask the model's author to fix it.`;
    throw new Refusal('unsupported_architecture', message);
  }
  if (!known.includes(name)) {
    const message = `ExLlamaV3 ${version} does not support the ${truncate(name, 80)} architecture. A later version may.`;
    throw new Refusal('unsupported_architecture', message);
  }
  const activation = activationOf(name);
  if (activation && typeof text.hidden_act === 'string' && text.hidden_act !== activation) {
    const message = `ExLlamaV3 ${version} supports ${name} only with the ${activation} activation, not ${truncate(text.hidden_act, 40)}.`;
    throw new Refusal('unsupported_architecture', message);
  }
  // Saving such a model with transformers 5 renames the setting.
  if (name === 'Qwen3MoeForCausalLM' && 'num_local_experts' in raw && !('num_experts' in raw)) {
    const message = `ExLlamaV3 ${version} needs num_experts in config.json, which has only num_local_experts. Ask the model's author to add it, with the same value.`;
    throw new Refusal('unsupported_architecture', message);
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
  if (requiresMtp(config) && !parts.has('mtp')) {
    const message =
      "config.json declares multi-token prediction (MTP) layers that the weights lack, so the conversion would fail at its very end. Ask the model's author to restore them or to set their count to 0.";
    throw new Refusal('mtp_missing', message);
  }
}

function checkProcessor({ config, tensors, snapshot }: SourceFacts): void {
  if (!needsProcessorFile(config) || !tensors.some(({ name }) => partOf(name, config) === 'media')) return;
  if (snapshot.files.some(({ path }) => /^(pre)?processor_config\.json$/.test(path))) return;
  const message =
    "This vision model lacks its preprocessor_config.json, which ExLlamaV3 reads. Ask the model's author to copy it from the base model.";
  throw new Refusal('no_processor_config', message);
}
