import type { Engine } from '../engines/engine.js';
import type { Engines } from '../engines/index.js';
import { FORMATS, type Format } from '../model/recipe.js';
import type { SourceFacts } from '../model/source.js';
import { Refusal } from '../support/errors.js';
import type { Machine } from './machine.js';

/** A source of which only the config has been read. */
type Outline = Pick<SourceFacts, 'snapshot' | 'config'>;

/** Comes before any complaint about files, which nobody should mend for a model that no format converts. */
export async function refuseUnknownArchitecture(source: Outline, format: Format, engines: Engines): Promise<void> {
  const refusal = await architectureRefusal(engines[format], source);
  if (!refusal) return;
  for (const other of othersThan(format)) if (!(await architectureRefusal(engines[other], source))) return;
  const next = 'No other format converts it either, so for now choose another model.';
  throw new Refusal(refusal.code, `${withoutGuess(refusal)} ${next}`);
}

/** The engine's warnings. Its refusal gains the name of a format that would take the model. */
export async function accept(
  facts: SourceFacts,
  format: Format,
  engines: Engines,
  machine: Machine,
): Promise<string[]> {
  const verdict = await verdictOf(engines[format], facts);
  if (!(verdict instanceof Refusal)) return verdict;
  let next = 'No other format takes this copy either.';
  for (const other of othersThan(format)) {
    const second = await verdictOf(engines[other], facts);
    if (second instanceof Refusal) continue;
    const { available } = await machine.availability(other);
    next = `format:${other} would work for this model${available ? '' : ', but this machine is not set up for it'}.`;
    if (available) break;
  }
  throw new Refusal(verdict.code, `${withoutGuess(verdict)} ${next}`, { cause: verdict });
}

export async function missingEngine(
  source: Outline,
  format: Format,
  engines: Engines,
  machine: Machine,
): Promise<Refusal[]> {
  const availability = await machine.availability(format);
  if (availability.available) return [];
  const offer =
    format !== 'gguf' &&
    !(await architectureRefusal(engines.gguf, source)) &&
    (await machine.availability('gguf')).available;
  const next = offer ? 'Try format:gguf, which needs no GPU.' : 'The operator can run quantsmith doctor to mend it.';
  return [
    new Refusal('engine_unavailable', `${format.toUpperCase()} cannot be made here. ${availability.reason} ${next}`),
  ];
}

/** An engine judges the architecture before the tensors, so it can be asked about a model that has none. */
async function architectureRefusal(engine: Engine, { snapshot, config }: Outline): Promise<Refusal | undefined> {
  const verdict = await verdictOf(engine, { snapshot, config, weights: [], tensors: [], parameters: 0 });
  return verdict instanceof Refusal && verdict.code === 'unsupported_architecture' ? verdict : undefined;
}

async function verdictOf(engine: Engine, facts: SourceFacts): Promise<string[] | Refusal> {
  try {
    return await engine.accept(facts);
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

/** An engine can only guess that another format would do; here we know. */
function withoutGuess({ message }: Refusal): string {
  return message.replace(/ Try format \w+\.$/, '');
}

function othersThan(format: Format): Format[] {
  return FORMATS.filter((it) => it !== format);
}
