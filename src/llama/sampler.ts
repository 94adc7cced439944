import { createHash } from 'node:crypto';
import { sum } from '../support/format.js';
import { argmax } from './argmax.js';

interface Settings {
  temperature: number;
  topP: number;
  topK?: number;
  seed: number;
}

/** A token this many nats below the likeliest is drawn once in billions, and is not worth sorting. */
const NEGLIGIBLE_NATS = 22;

/** Gives a function that draws a token from its logits. */
export function samplerOf({ temperature, topP, topK, seed }: Settings): (logits: Float32Array) => number {
  let draws = 0;
  const random = (): number => createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32BE() / 2 ** 32;

  return (logits) => {
    const best = argmax(logits);
    const top = logits[best] ?? 0;
    const likely: { id: number; weight: number }[] = [];
    for (let id = 0; id < logits.length; id++) {
      const nats = ((logits[id] ?? 0) - top) / temperature;
      if (nats > -NEGLIGIBLE_NATS) likely.push({ id, weight: Math.exp(nats) });
    }
    const ranked =
      topK === undefined && topP === 1 ? likely : likely.sort((a, b) => b.weight - a.weight).slice(0, topK);

    let room = topP * sum(ranked.map(({ weight }) => weight));
    const nucleus = ranked.filter(({ weight }) => (room -= weight) + weight > 0);
    let left = random() * sum(nucleus.map(({ weight }) => weight));
    return nucleus.find(({ weight }) => (left -= weight) < 0)?.id ?? best;
  };
}
