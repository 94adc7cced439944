import type { Model } from '../../../../llama/model.js';
import { renderConversation } from './answer.js';

const REQUEST = 'Write a passage from a longer text.';
/** Marks the place of the assistant's words. */
const MARK = 'QUANTSMITH';

/** The tokens that lead up to the assistant's answer, or nothing for a model without a template that works. */
export function chatPrefix(model: Model): number[] | undefined {
  if (model.chatTemplate === undefined) return undefined;
  // With today's date in the system prompt, the tokens would change from one day to the next.
  const render = (...messages: { role: string; content: string }[]): string =>
    renderConversation(model, [{ role: 'user', content: REQUEST }, ...messages], { strftime_now: () => '01 Jan 2026' });
  try {
    // A finished turn shows what a generation prompt may leave open, such as a channel's name or an empty thought.
    const [before = '', ...after] = render({ role: 'assistant', content: MARK }).split(MARK);
    const ids = model.tokenize((after.length > 0 ? before : render()).replace(/ $/, ''), { special: true });
    return ids.length > 0 ? ids : undefined;
  } catch (error) {
    console.error(error);
    return undefined;
  }
}
