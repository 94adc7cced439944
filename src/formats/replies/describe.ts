import { sentences } from '../../support/errors.js';
import { formatKlWithError } from '../measurement.js';
import { type Replies, SAME_TOKENS } from './figures.js';

/** Says the figures in plain words. */
export function describeReplies({ prompts, sameShare, kl, klError, loops, toolCalls }: Replies): string {
  const countsOf = ({ variant, source, replies }: NonNullable<Replies['toolCalls']>): string =>
    `${Math.round(variant * replies)} of ${replies} (the source: ${Math.round(source * replies)})`;
  const same = `For ${Math.round(sameShare * prompts)} of ${prompts} prompts, its reply begins with the same ${SAME_TOKENS} tokens as the source's`;
  const own = [
    ...(loops.replies > 0 ? [`loops or fails to stop in ${countsOf(loops)}`] : []),
    ...(toolCalls ? [`calls the right tool in ${countsOf(toolCalls)}`] : []),
  ];
  return sentences(
    `${same}, and its KL on those replies is ${formatKlWithError({ kl, klError })}.`,
    own.length > 0 && `In replies of its own, it ${own.join(', and ')}.`,
  );
}

export function loopWarnings({ loops: { added, replies } }: Replies): string[] {
  if (added === 0) return [];
  return [
    `It loops or fails to stop in ${added} of ${replies} replies where the source does not. Prefer more bits, or sample with a repetition penalty.`,
  ];
}
