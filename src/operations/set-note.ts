import { restyle } from '../preflight/refresh.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { currentModel } from './shared/published-repo.js';
import { requireAdmin } from './shared/rights.js';
import { surveyFor } from './shared/upkeep.js';

export const MAX_NOTE_LENGTH = 1500;

interface Noted {
  modelId: string;
  /** It is empty if the model has none. */
  text: string;
  /** Set if the note has changed: how many cards there are, and whether all of them show that. */
  cards?: { count: number; areRight: boolean };
}

/** Keeps a text on a model's cards, those to come included. An empty one removes it. Without one, it is only read. */
export async function setNote(services: Services, actor: Actor, input: { url: string; text?: string }): Promise<Noted> {
  requireAdmin(actor);
  const { queue, siblings, redact } = services;
  const current = await currentModel(services, input.url);
  const { id: modelId } = current.source;
  if (input.text === undefined) return { modelId, text: queue.state.notes?.[modelId]?.text ?? '' };
  if (input.text.length > MAX_NOTE_LENGTH)
    throw new Refusal('invalid_option', `A note can have ${MAX_NOTE_LENGTH} characters. Shorten it.`);

  const note = { text: redact(input.text.trim()), at: Date.now() };
  await queue.change((state) => {
    state.notes = { ...state.notes, [modelId]: note };
    for (const job of state.jobs) if ('variants' in job && job.source.id === modelId) job.note = note;
  });
  const homes = await surveyFor(services, actor, current.source);
  const areRight = await restyle(current, homes, { destination: await services.destination(), siblings, note });
  return { modelId, text: note.text, cards: { count: homes.length, areRight } };
}
