import { type Measured, formatTop1 } from '../../formats/measurement.js';
import { GOOD_KL } from './family.js';

/** Each applies up to its KL divergence. */
const GRADES = [
  [GOOD_KL / 5, 'Practically the same as the source'],
  [GOOD_KL, 'Very close to the source'],
  [3 * GOOD_KL, 'A small loss, which can show on hard tasks'],
  [8 * GOOD_KL, 'A clear loss, for when nothing larger fits'],
] as const;

/** Says in plain words what a variant's figures mean. */
export function verdictOn({ kl, top1, perplexity, sourcePerplexity }: Measured, isRuined: boolean): string {
  const grade = isRuined ? 'Ruined, so do not use it' : GRADES.find(([limit]) => kl <= limit)?.[1];
  const percent = 100 * (perplexity / sourcePerplexity - 1);
  const change = percent < 0.05 ? 'no higher' : `${percent.toFixed(percent < 10 ? 1 : 0)}% higher`;
  const figures = `It favours the source's next token ${formatTop1(top1)} of the time, and its perplexity is ${change}`;
  return `${grade ?? 'A heavy loss, and a last resort'}. ${figures}.`;
}
