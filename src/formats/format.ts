import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';
import type { CardText } from './card.js';
import type { Engine } from './engine.js';
import type { FormatOption, Option } from './option.js';
import type { Bitrate, Preset, Profile } from './recipe.js';

/** Everything that the rest of the program knows about a format. */
export interface Format {
  /** In lower case. People are shown it in upper case. */
  name: string;
  /** Who it is for, such as `llama.cpp`. */
  audience: string;
  bitrates: Bitrates;
  headBits: readonly number[];
  preset(profile: Profile, bits: number): Preset;
  options: readonly FormatOption[];
  /** A variant's price as a multiple of the standard one, if that is not 1. */
  priceFactor?: number;
  /** Whether its runtime keeps a 16-bit embedding off the GPU. */
  embeddingInRam: boolean;
  /** Whether a model's variants stand side by side in one repo, instead of having one each. */
  sharesRepo: boolean;
  /** The file that a link to the variant points at. Without one, the link is to the repo. */
  linkedFile?(paths: string[]): string | undefined;
  card: CardText;
  createEngine(settings: Settings, log: Log): Engine;
  setup?: Setup;
}

interface Bitrates {
  /** Reads one word of a list, or throws a `Refusal`. */
  parse(word: string): Bitrate;
  /** The types that have a name instead of a number. */
  names?: readonly string[];
  /** What `/estimate` shows when no bitrate is given. */
  usual: string;
  /** What it searches for one that fits, lowest first. */
  ladder: string;
  /** The lists that autocomplete offers, each with what it is good for. */
  suggestions: Record<string, string>;
}

/** What `quantsmith setup <format>` does. */
export interface Setup {
  tool: string;
  options: readonly Option[];
  /** Installs the tool in the absolute path `dir`, and returns the settings for `.env`. */
  install(flags: { dir: string; python: string } & Record<string, unknown>): Promise<Record<string, string>>;
  /** The command that tries it out. */
  check: string;
}
