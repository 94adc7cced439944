import { mlx } from './mlx/index.js';
import { vllm } from './vllm/index.js';
import { z } from 'zod';
import type { ProcessLimits } from '../process/supervise.js';
import { Refusal } from '../support/errors.js';
import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';
import type { Engine } from './engine.js';
import { exl2 } from './exl2/index.js';
import { exl3 } from './exl3/index.js';
import type { Format } from './format.js';
import { gguf } from './gguf/index.js';
import { schemaOf } from './option.js';
import { recipeSchema } from './recipe.js';

/** In order of preference. */
export const FORMATS: readonly [Format, ...Format[]] = [exl3, gguf, exl2, mlx, vllm];

export const DEFAULT_FORMAT = FORMATS[0].name;
export const FORMAT_NAMES = FORMATS.map(({ name }) => name);

export function formatNamed(name: string): Format {
  const format = FORMATS.find((it) => it.name === name);
  if (!format) throw new Refusal('invalid_option', `There is no such format. Choose ${FORMAT_NAMES.join(', ')}.`);
  return format;
}

/** How people are shown a format's name. One from a later release's worker or repo may be unknown here. */
export function titleOf(name: string): string {
  return FORMATS.find((it) => it.name === name)?.title ?? name.toUpperCase();
}

/** For a recipe from outside: it must be of a format that we have, with valid options. */
export const knownRecipeSchema = recipeSchema.extend({
  ...Object.fromEntries(FORMATS.flatMap(({ options }) => options.map((it) => [it.name, schemaOf(it).optional()]))),
  format: z.enum(FORMAT_NAMES),
});

/** Gives the engine of a format, which is made when it is first asked for. */
export type Engines = (format: string) => Engine;

export function createEngines(settings: Settings, log: Log): Engines {
  const limits = limitsOf(settings);
  const engines: Partial<Record<string, Engine>> = {};
  return (format) => (engines[format] ??= formatNamed(format).createEngine(settings, { limits, log }));
}

export function limitsOf(settings: Settings): ProcessLimits {
  const { QUANTIZE_TIMEOUT_MS: timeoutMs, STALL_TIMEOUT_MS: stallMs, PROCESS_KILL_GRACE_MS: killGraceMs } = settings;
  return { timeoutMs, stallMs, killGraceMs };
}
