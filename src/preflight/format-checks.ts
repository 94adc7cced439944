import { type ConverterVersion, RUN_DOCTOR } from '../formats/engine.js';
import { type Engines, FORMAT_NAMES, formatNamed, titleOf } from '../formats/index.js';
import type { Recipe } from '../formats/recipe.js';
import { type ModelConfig, architecturesIn } from '../model/config.js';
import { mendsAndWarnings } from '../model/mends/applied.js';
import { type MendedSource, mendSource } from '../model/mends/apply.js';
import { intendedArchitecture } from '../model/mends/architecture-name.js';
import { PURPOSE_NAMES } from '../model/purpose.js';
import type { SourceFacts } from '../model/source.js';
import { Refusal, keepRefusal, sentences, withAdvice } from '../support/errors.js';
import type { Machine } from './machine.js';

interface Judges {
  engines: Engines;
  machine: Machine;
}

/** Comes before any complaint about files, which nobody should fix for a model that no format converts. */
export async function refuseUnknownArchitecture(config: ModelConfig, format: string, parts: Judges): Promise<void> {
  const refusal = await refusalOfConfig(config, format, parts);
  if (!refusal) return;
  for (const other of othersThan(format)) if (!(await refusalOfConfig(config, other, parts))) return;
  const next = 'No other format converts it either, so for now choose another model.';
  throw withAdvice(refusal, next);
}

/** Works out the format's mends, and has its engine judge the result. Throws a `Refusal`. */
export async function accept(
  source: SourceFacts,
  format: string,
  parts: Judges,
): Promise<{ facts: MendedSource; warnings: string[] }> {
  const { native } = source;
  if (native && native.format !== format) {
    const message = `${source.snapshot.id} has its weights only as ${titleOf(native.format)}, from which no other format can be made.`;
    throw new Refusal(`${native.format}_only`, message);
  }
  const facts = await mendSource(source, formatNamed(format).mends ?? []);
  if (facts.purpose && !formatNamed(format).servesVectors) {
    const message = `${source.snapshot.id} is ${PURPOSE_NAMES[facts.purpose.kind]}, and ${titleOf(format)} is only for models that generate text.`;
    throw new Refusal('unsupported_architecture', message);
  }
  if (!native && !facts.snapshot.files.some(({ path }) => path === 'tokenizer.json')) {
    const wanted = 'tokenizer.json, tokenizer.model, tekken.json, or vocab.json with merges.txt';
    const next = 'Ask the author to save the tokenizer, or use a copy that has one.';
    throw new Refusal('no_tokenizer', `${source.snapshot.id} has no ${wanted}. ${next}`);
  }
  const warnings = await parts.engines(format).accept(facts, converterOf(parts, format, facts.config));
  return { facts, warnings: [...mendsAndWarnings(facts.mends).warnings, ...warnings] };
}

/** Throws a `Refusal` for an option that the source or the converter rules out, and returns warnings otherwise. */
export async function acceptRecipes(recipes: readonly Recipe[], facts: SourceFacts, parts: Judges): Promise<string[]> {
  const warnings = [];
  for (const recipe of recipes) {
    const converter = converterOf(parts, recipe.format, facts.config);
    warnings.push(...((await parts.engines(recipe.format).acceptRecipe?.(recipe, facts, converter)) ?? []));
  }
  return [...new Set(warnings)];
}

/** As `accept`, but the refusal names a format that would take the model. */
export async function acceptOrSuggest(facts: SourceFacts, format: string, parts: Judges): ReturnType<typeof accept> {
  const verdict = await accept(facts, format, parts).catch(keepRefusal);
  if (!(verdict instanceof Refusal)) return verdict;
  let next;
  for (const other of othersThan(format)) {
    const second = await accept(facts, other, parts).catch(keepRefusal);
    if (second instanceof Refusal) continue;
    const { available } = await parts.machine.availability(other);
    if (next !== undefined && !available) continue;
    next = `format:${other} would work for this model${available ? '' : ', but this machine is not set up for it'}.`;
    if (available) break;
  }
  next ??= 'No other format takes this copy either.';
  throw withAdvice(verdict, next);
}

export async function missingEngine(config: ModelConfig, format: string, parts: Judges): Promise<Refusal[]> {
  const availability = await parts.machine.availability(format);
  if (availability.available) return [];
  let next;
  for (const other of othersThan(format)) {
    const isOpen = !(await refusalOfConfig(config, other, parts));
    if (isOpen && (await parts.machine.availability(other)).available) next ??= `Try format:${other} instead.`;
  }
  const message = `${titleOf(format)} cannot be made here. ${availability.summary}`;
  const operatorAdvice = sentences(availability.operatorAdvice, next === undefined && RUN_DOCTOR) || undefined;
  return [new Refusal('engine_unavailable', message, { advice: next, operatorAdvice })];
}

async function refusalOfConfig(named: ModelConfig, format: string, parts: Judges): Promise<Refusal | undefined> {
  const intended = intendedArchitecture(named.raw);
  const config = intended === undefined ? named : { ...named, architectures: [intended] };
  return parts
    .engines(format)
    .acceptConfig(config, converterOf(parts, format, config))
    .then(() => undefined, keepRefusal);
}

function converterOf(parts: Judges, format: string, config: ModelConfig): ConverterVersion | undefined {
  return parts.machine.converterVersionFor?.(format, routedArchitecture(parts, format, config));
}

/** The name by which workers know the model. A converter may go by that of its language model. */
export function routedArchitecture({ machine }: Judges, format: string, config: ModelConfig): string | undefined {
  const isKnown = (name: string): boolean =>
    machine.converterVersionFor?.(format, name)?.architectures.includes(name) ?? false;
  return [...config.architectures, ...architecturesIn(config.raw)].find(isKnown) ?? config.architectures[0];
}

function othersThan(format: string): string[] {
  return FORMAT_NAMES.filter((it) => it !== format);
}
