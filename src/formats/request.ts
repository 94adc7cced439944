import { Refusal, isRefused } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { invalidBitrate, splitBitrates } from './bitrates.js';
import type { Format } from './format.js';
import { FORMATS, formatNamed, titleOf } from './index.js';
import { type Option, isSet, schemaOf, spell } from './option.js';
import { type Bitrate, PROFILES, type Profile, type Recipe } from './recipe.js';

/** The part of a request that decides its recipes. The formats' own options are further keys. */
export interface RecipeChoices extends Record<string, unknown> {
  bpw: string;
  format: string;
  profile?: Profile;
  headBits?: number;
}

export const DEFAULT_BITRATE = '4';

const FORMAT_OPTIONS = [...new Map(FORMATS.flatMap(({ options }) => options.map((it) => [it.name, it]))).values()];

/** What `/quant`, `quant` and `plan` offer beside the bitrates and the format. */
export const RECIPE_OPTIONS: readonly Option[] = [
  {
    name: 'profile',
    description: 'Head bits and calibration; auto suits the bitrate',
    type: 'string',
    choices: PROFILES,
    default: 'auto',
  },
  ...FORMAT_OPTIONS.map((it) => ({ ...it, description: `${ownersOf(it)}: ${it.description}` })),
  {
    name: 'headBits',
    description: "Bits for the output layer, instead of the profile's",
    adminOnly: 'Only admins can set head_bits. For an 8-bit head, choose profile:quality.',
    ...{ type: 'number', min: 1, max: 16 },
  },
];

/** Those of the options above that go with at least one of these formats. */
export function optionsOf(formats: readonly string[]): Option[] {
  const isIn = (options: readonly Option[], { name }: Option): boolean => options.some((it) => it.name === name);
  const own = formats.flatMap((format) => formatNamed(format).options);
  return RECIPE_OPTIONS.filter((it) => isIn(own, it) || !isIn(FORMAT_OPTIONS, it));
}

export function recipesFor(choices: RecipeChoices): Recipe[] {
  const { profile = 'auto', headBits } = choices;
  const format = formatNamed(choices.format);
  if (headBits !== undefined && !format.headBits.includes(headBits)) {
    const message = `${titleOf(format.name)} has no ${headBits}-bit head. Choose one of ${format.headBits.join(', ')}.`;
    throw new Refusal('invalid_head_bits', message);
  }
  const foreign = FORMAT_OPTIONS.find(
    (it) => isSet(it, choices) && !format.options.some(({ name }) => name === it.name),
  );
  if (foreign) {
    const owners = ownersOf(foreign);
    const message = `${spell(foreign, '_')} is ${withArticle(owners)} option. Leave it out for this format.`;
    throw new Refusal('invalid_option', message);
  }
  const options = format.options.filter((it) => isSet(it, choices));
  const stored = options.filter((it) => !it.apply).map((it) => [it.name, checked(it, choices[it.name])] as const);
  const recipeAt = (bitrate: Bitrate): Recipe => ({
    format: format.name,
    ...bitrate,
    ...format.preset(profile, bitrate, headBits),
    ...(headBits !== undefined && { headBits }),
    // Manifest 1 has this key in every recipe.
    hq: false,
    ...Object.fromEntries(stored),
  });
  // A set leaves out what the other choices rule out, such as the types that need calibration.
  const isOnOffer = (bitrate: Bitrate): boolean => !isRefused(() => recipeAt(bitrate));
  const plain = parseBitrates(choices.bpw, format.name, isOnOffer).map(recipeAt);
  return options.reduce((recipes, option) => option.apply?.(recipes, recipeAt) ?? recipes, plain);
}

/** The format that a request's type names or options belong to, if they leave no choice. */
export function impliedFormat({ bpw, ...options }: Partial<RecipeChoices>): string | undefined {
  const portable = (options.ram ?? options.mac) === undefined ? undefined : formatThatRunsOn('anything');
  return (namedFormat({ bpw, ...options }) ?? portable)?.name;
}

/** A format to try before that one, as it suits the member's machine better where it takes the model. */
export function preferredFormat(request: Partial<RecipeChoices>): string | undefined {
  return request.mac === undefined || namedFormat(request) ? undefined : formatThatRunsOn('macs')?.name;
}

function namedFormat({ bpw, ...options }: Partial<RecipeChoices>): Format | undefined {
  const named = (bpw === undefined ? [] : splitBitrates(bpw)).map(formatOfName).find(Boolean);
  return named ?? FORMATS.find((format) => format.options.some((it) => isSet(it, options)));
}

function formatThatRunsOn(machines: Format['memory']['runsOn']): Format | undefined {
  return FORMATS.find(({ memory }) => memory.runsOn === machines);
}

/** Several formats may know a name, and the one that makes it comes before one that only has something like it. */
function formatOfName(word: string): Format | undefined {
  const knowing = FORMATS.filter(({ bitrates }) => bitrates.isName?.(word));
  return knowing.find(({ bitrates }) => !isRefused(() => bitrates.parse(word))) ?? knowing[0];
}

/** For a request that names none. Small models lose more at each bitrate, and fit most cards at a high one. */
export function goodBitrate(parameters: number): string {
  return parameters < 3e9 ? '6' : parameters < 7e9 ? '5' : DEFAULT_BITRATE;
}

/** Keeps the order in which they were typed, and counts repeats once. `all` and `usual` stand for those on offer. */
export function parseBitrates(
  input: string,
  format: string,
  isOnOffer: (bitrate: Bitrate) => boolean = () => true,
): Bitrate[] {
  const { bitrates } = formatNamed(format);
  const sets = new Map(Object.entries({ all: bitrates.ladder, usual: bitrates.usual }));
  const parsed = splitBitrates(input).flatMap((word) => {
    const set = sets.get(word.toLowerCase());
    if (set !== undefined) return parseBitrates(set, format).filter(isOnOffer);
    const owner = bitrates.isName?.(word) ? undefined : formatOfName(word);
    if (!owner) return bitrates.parse(word);
    throw invalidBitrate(
      `${truncate(word, 30)} is ${withArticle(titleOf(owner.name))} type. Choose format ${owner.name}, or give a number.`,
    );
  });
  return [...new Map(parsed.map((it) => [it.label, it])).values()];
}

function checked(option: Option, value: unknown): unknown {
  const issue = schemaOf(option).safeParse(value).error?.issues[0];
  if (issue) throw new Refusal('invalid_option', `Give ${spell(option, '_')} another value. ${issue.message}.`);
  return value;
}

function ownersOf({ name }: Option): string {
  const owners = FORMATS.filter(({ options }) => options.some((it) => it.name === name));
  return owners.map((it) => titleOf(it.name)).join(' and ');
}

/** The letters of a title are read one by one. */
function withArticle(title: string): string {
  return `${/^[AEIOUM]/.test(title) ? 'an' : 'a'} ${title}`;
}
