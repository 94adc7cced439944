import { FORMATS, formatNamed } from '../formats/index.js';
import { bytesToFit } from '../formats/run/memory.js';
import { type FormatOptions, type RunSetup, namesMachine } from '../formats/run/setup.js';
import type { Source } from '../model/source.js';

/** With this many bits a quant is good already, and a change has to add this many to be worth naming. */
const [ENOUGH_BITS, LEAST_GAIN] = [4.5, 0.7];
const USUAL_RAM = [16, 32, 64, 128, 256, 512];

/** What a member could state that they have not, where it would buy many more bits. What they have stated stays. */
export function suggestionsFor({ footprint, parameters }: Source, options: FormatOptions, setup: RunSetup): string[] {
  if (!footprint || !namesMachine(setup)) return [];
  const count = footprint.weights?.all ?? parameters;
  const bitsWith = (changes: RunSetup, format = options.format): number =>
    Math.min(8, (8 * bytesToFit(footprint, { ...options, format }, { ...setup, ...changes })) / count);
  const now = bitsWith({});
  if (now >= ENOUGH_BITS) return [];
  const roomFor = (bits: number): string => `room for about ${bits.toFixed(1)} bits per weight`;
  const isWorth = (bits: number, before: number): boolean => bits >= Math.max(2, before + LEAST_GAIN);
  const suggestions = [];

  if (setup.cache === undefined && !footprint.hasOddHeads) {
    const [eight, four] = [bitsWith({ cache: 'q8_0' }), bitsWith({ cache: 'q4_0' })];
    if (isWorth(eight, now))
      suggestions.push(`cache:q8_0 leaves ${roomFor(eight)}, and an 8-bit cache loses next to nothing.`);
    if (eight < ENOUGH_BITS && isWorth(four, Math.max(now, isWorth(eight, now) ? eight : 0)))
      suggestions.push(`cache:q4_0 leaves ${roomFor(four)}, though a 4-bit cache loses some accuracy.`);
  }

  const format = [formatNamed(options.format), ...FORMATS].find(({ memory }) => memory.runsOn === 'anything')?.name;
  if (setup.vram === undefined || setup.ram !== undefined || format === undefined) return suggestions;
  const ram = USUAL_RAM.find((it) => bitsWith({ ram: it }, format) >= ENOUGH_BITS);
  if (ram === undefined || !isWorth(bitsWith({ ram }, format), now)) return suggestions;
  const stated = `ram:${ram}${format === options.format ? '' : ` with format:${format}`}`;
  const how = footprint.weights?.inExperts
    ? 'keeps experts on the CPU, which costs little speed'
    : 'keeps some layers in RAM, which is several times slower';
  return [...suggestions, `${stated} leaves ${roomFor(bitsWith({ ram }, format))}. It ${how}.`];
}
