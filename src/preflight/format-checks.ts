import type { ConverterVersion } from '../formats/engine.js';
import { type Engines, FORMAT_NAMES } from '../formats/index.js';
import type { ModelConfig } from '../model/config.js';
import type { SourceFacts } from '../model/source.js';
import { Refusal } from '../support/errors.js';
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
  throw new Refusal(refusal.code, `${refusal.message} ${next}`);
}

/** The engine's warnings. Its refusal gains the name of a format that would take the model. */
export async function accept(facts: SourceFacts, format: string, parts: Judges): Promise<string[]> {
  const verdict = await refusalOr(parts.engines(format).accept(facts, converterOf(parts, format, facts.config)));
  if (!(verdict instanceof Refusal)) return verdict;
  let next;
  for (const other of othersThan(format)) {
    const second = await refusalOr(parts.engines(other).accept(facts, converterOf(parts, other, facts.config)));
    if (second instanceof Refusal) continue;
    const { available } = await parts.machine.availability(other);
    if (next !== undefined && !available) continue;
    next = `format:${other} would work for this model${available ? '' : ', but this machine is not set up for it'}.`;
    if (available) break;
  }
  next ??= 'No other format takes this copy either.';
  throw new Refusal(verdict.code, `${verdict.message} ${next}`, { cause: verdict });
}

export async function missingEngine(config: ModelConfig, format: string, parts: Judges): Promise<Refusal[]> {
  const availability = await parts.machine.availability(format);
  if (availability.available) return [];
  let next;
  for (const other of othersThan(format)) {
    const isOpen = !(await refusalOfConfig(config, other, parts));
    if (isOpen && (await parts.machine.availability(other)).available) next ??= `Try format:${other} instead.`;
  }
  next ??= 'The operator can run quantsmith doctor to fix it.';
  const message = `${format.toUpperCase()} cannot be made here. ${availability.reason} ${next}`;
  return [new Refusal('engine_unavailable', message)];
}

function refusalOfConfig(config: ModelConfig, format: string, parts: Judges): Promise<Refusal | undefined> {
  const verdict = parts.engines(format).acceptConfig(config, converterOf(parts, format, config));
  return refusalOr(verdict.then(() => undefined));
}

function converterOf(
  { machine }: Judges,
  format: string,
  { architectures }: ModelConfig,
): ConverterVersion | undefined {
  return machine.converterVersionFor?.(format, architectures[0]);
}

function refusalOr<T>(verdict: Promise<T>): Promise<T | Refusal> {
  return verdict.catch((error: unknown) => {
    if (error instanceof Refusal) return error;
    throw error;
  });
}

function othersThan(format: string): string[] {
  return FORMAT_NAMES.filter((it) => it !== format);
}
