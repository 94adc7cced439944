import { runInNewContext } from 'node:vm';
import { z } from 'zod';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { parseModelJson } from '../json.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import { ADAPTER_CONFIG } from './files.js';
import { asPeftSettings } from './mlx.js';

const orElse = <T>(schema: z.ZodType<T>, usual: T): z.ZodType<T> => schema.nullish().transform((it) => it ?? usual);
const tokenIds = z.array(z.int().nonnegative());

/** The keys of PEFT's `LoraConfig` that decide the merged weights, with its defaults. */
const settingsSchema = z.looseObject({
  base_model_name_or_path: orElse(z.string(), ''),
  revision: z.string().nullish(),
  r: orElse(z.int().positive(), 8),
  lora_alpha: orElse(z.number(), 8),
  use_rslora: orElse(z.boolean(), false),
  use_dora: orElse(z.boolean(), false),
  rank_pattern: orElse(z.record(z.string(), z.int().positive()), {}),
  alpha_pattern: orElse(z.record(z.string(), z.number()), {}),
  modules_to_save: orElse(z.array(z.string()), []),
  trainable_token_indices: z.union([tokenIds, z.record(z.string(), tokenIds)]).nullish(),
  ensure_weight_tying: orElse(z.boolean(), false),
});
export type AdapterSettings = z.infer<typeof settingsSchema>;

/** Keys that make an adapter something else than a sum with the base's weights, when they are set. */
const UNMERGEABLE = {
  alora_invocation_tokens: 'is an aLoRA, which acts only after certain tokens',
  layer_replication: "repeats some of its base's layers (layer_replication)",
  use_qalora: 'is a QA-LoRA, which belongs to a GPTQ model',
  target_parameters: 'changes fused experts (target_parameters)',
  use_bdlora: 'is a block-diagonal LoRA',
  arrow_config: 'routes between several adapters (Arrow)',
  kasa_config: "is a KaSA adapter, which also cuts its base's weights",
};
/** These starts change the base's weights, and the adapter then fits only the changed ones. */
const CHANGES_BASE = /^(pissa|olora|corda|astra|loftq|lora_ga)/i;
const SPELLINGS: Partial<Record<string, string>> = { pissa: 'PiSSA', olora: 'OLoRA', corda: 'CorDA', loftq: 'LoftQ' };
const PATTERN_TIMEOUT_MS = 2000;

/** Reads `adapter_config.json`, and refuses a kind of adapter that cannot be merged. */
export async function readAdapterSettings(snapshot: Snapshot): Promise<AdapterSettings> {
  const bytes = (await readWhole(snapshot, ADAPTER_CONFIG, LIMITS.configBytes)) ?? Buffer.alloc(0);
  const json = asPeftSettings(parseModelJson(bytes, ADAPTER_CONFIG), snapshot.id);
  const obstacle = obstacleIn(z.record(z.string(), z.unknown()).catch({}).parse(json));
  if (obstacle !== undefined) throw unsupportedAdapter(`${snapshot.id} ${obstacle}.`);
  const parsed = settingsSchema.safeParse(json);
  if (parsed.success) return parsed.data;
  throw invalidSetting(parsed.error.issues[0]?.path.join('.') || 'its top level');
}

export function unsupportedAdapter(cause: string): Refusal {
  const next = 'Only a plain LoRA is merged here, so ask its author for one, or for the merged model.';
  return new Refusal('unsupported_adapter', `${cause} ${next}`);
}

function obstacleIn(config: Record<string, unknown>): string | undefined {
  const kind = z.string().catch('LORA').parse(config.peft_type).toUpperCase();
  if (kind !== 'LORA')
    return `is made by ${truncate(kind.toLowerCase().replaceAll('_', ' '), 40)} (${truncate(kind, 40)}), not by LoRA`;
  const task = z.string().catch('CAUSAL_LM').parse(config.task_type);
  if (/CLS|QUESTION/.test(task)) return `is trained for ${truncate(task, 40)}, not for generating text`;
  const start = CHANGES_BASE.exec(z.string().catch('').parse(config.init_lora_weights))?.[0].toLowerCase();
  if (start) return `was started with ${SPELLINGS[start] ?? start}, which changes the base too, and was not converted`;
  const isSet = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : Boolean(value));
  return Object.entries(UNMERGEABLE).find(([key]) => isSet(config[key]))?.[1];
}

/** Each module's rank, and the factor of its product. */
export function scalingsOf(settings: AdapterSettings, modules: string[]): { rank: number; scale: number }[] {
  const [ranks, alphas] = [lookUp(settings, 'rank_pattern', modules), lookUp(settings, 'alpha_pattern', modules)];
  return modules.map((_, at) => {
    const [rank, alpha] = [ranks[at] ?? settings.r, alphas[at] ?? settings.lora_alpha];
    return { rank, scale: alpha / (settings.use_rslora ? Math.sqrt(rank) : rank) };
  });
}

/** The first key that matches the end of a module's name wins. A key is a stranger's regex, so it runs against a clock. */
function lookUp(
  settings: AdapterSettings,
  name: 'rank_pattern' | 'alpha_pattern',
  modules: string[],
): (number | undefined)[] {
  const entries = Object.entries(settings[name]);
  const search = (): (number | undefined)[] => {
    const patterns = entries.map(([key, value]) => ({ pattern: new RegExp(`(?:^|\\.)(?:${key})$`), value }));
    return modules.map((module) => patterns.find(({ pattern }) => pattern.test(module))?.value);
  };
  try {
    return runInNewContext('search()', { search }, { timeout: PATTERN_TIMEOUT_MS }) as ReturnType<typeof search>;
  } catch {
    throw invalidSetting(name);
  }
}

function invalidSetting(where: string): Refusal {
  const message = `${ADAPTER_CONFIG} has a value that cannot be used at ${truncate(where, 80)}. Ask the adapter's author to fix it.`;
  return new Refusal('invalid_adapter', message);
}
