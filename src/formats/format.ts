import type { Mend } from '../model/mends/mend.js';
import type { Purpose } from '../model/purpose.js';
import type { Footprint } from '../model/run-memory.js';
import type { RepoFile, Snapshot, SourceFacts } from '../model/source.js';
import type { ProcessLimits } from '../process/supervise.js';
import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';
import type { Engine } from './engine.js';
import type { FormatOption, Option } from './option.js';
import type { Bitrate, Preset, Profile, Recipe } from './recipe.js';
import type { FormatOptions, RunPlan } from './run/setup.js';

/** Everything that the rest of the program knows about a format. */
export interface Format {
  /** In lower case. */
  name: string;
  /** What people are shown, if not the name in upper case. */
  title?: string;
  /** Who it is for, such as `llama.cpp`. */
  audience: string;
  bitrates: Bitrates;
  headBits: readonly number[];
  /** `headBits` is the request's own, which replaces the preset's. A format may add keys of its own to the recipe. */
  preset(profile: Profile, bitrate: Bitrate, headBits?: number): Preset;
  /** What those keys add to a recipe: a suffix that tells it from others in a repo's name, and words for the card. */
  traits?(recipe: Recipe): { suffix: string; text: string }[];
  /** For a format whose repo holds one variant of each type, which a better recipe replaces. */
  replacing?: Replacing;
  /** The profiles to step down to, in order, where the machine has no room for one. */
  cheaperProfiles?: Partial<Record<Profile, readonly Profile[]>>;
  /** Whether its profiles differ so much in time, memory and disk that a plan shows them side by side. */
  comparesProfiles?: true;
  /** Whether a job calibrates once for all its variants. */
  sharesCalibration?: true;
  /** The best recipe for a size, if that is not simply the highest number of bits that fits. */
  fit?(fitting: Fitting): Recipe | undefined;
  options: readonly FormatOption[];
  /** What its engine needs, beyond the mends that every format gets. */
  mends?: readonly Mend[];
  /** For a format whose own files can hold unquantized weights, so that a repo of nothing else is a source for it. */
  nativeSource?: {
    filesIn(snapshot: Snapshot): RepoFile[];
    read(snapshot: Snapshot): Promise<Omit<SourceFacts, 'revision'>>;
  };
  /** Whether its runtimes serve embedding models and rerankers. */
  servesVectors?: true;
  /** The Python that `setup` has made for it, which may have `transformers`. */
  pythonOf?(settings: Settings): string | undefined;
  /** A variant's price as a multiple of the standard one, if that is not 1. */
  priceFactor?: number;
  memory: MemoryUse;
  /** The bits per weight of a calibrated GGUF that is about as good as such a variant. */
  equivalentBits(recipe: Recipe, bitsPerWeight: number): number;
  /** Whether a model's variants stand side by side in one repo, instead of having one each. */
  sharesRepo: boolean;
  /** Whether its runtime works on a 16-bit copy of a quant, which takes disk. */
  isDecodedToRun?: true;
  /** The ending of its files, if one of them stands for a quant. */
  extension?: string;
  /** The file that a link to the variant points at. Without one, the link is to the repo. */
  linkedFile?(paths: string[]): string | undefined;
  /** The quants of this format in anyone's repo or folder. Without it, there are none to compare or to chat with. */
  quantsIn?(snapshot: Snapshot): Promise<{ label: string; files: RepoFile[] }[]>;
  /** Throws a `Refusal` unless the headers of these files describe a whole quant. */
  checkQuant?(snapshot: Snapshot, files: readonly RepoFile[]): Promise<void>;
  card: CardText;
  createEngine(settings: Settings, parts: { limits: ProcessLimits; log: Log }): Engine;
  setup?: Setup;
}

/** How its runtimes use a machine. */
interface MemoryUse {
  /** How much of a variant stays in RAM while all its layers are on the GPU, at the least. */
  bytesInRam(footprint: Footprint, options: FormatOptions): number;
  /** Whether a layer with a sliding window keeps a cache for only that. */
  slides?: true;
  /** Without it, only on a graphics card. `anything` is also a CPU, in whole or in part, and a Mac. */
  runsOn?: 'anything' | 'macs';
  /** The types of cache that they lack. */
  lacksCaches?: readonly RunSettings['cache'][];
}

export interface Replacing {
  /** Variants with the same slot have the same file names. */
  slotOf(recipe: Recipe): string;
  /** Today's recipe for a variant that an earlier release may have made. */
  renewed(recipe: Recipe): Recipe;
  /** Whether a companion serves any variant of the same weights, so that a replacement which lacks it takes it over. */
  isLasting(companion: string): boolean;
  /** Whether a variant of the same slot will do for a recipe, should give way to it, or is another thing altogether. */
  judge(made: { recipe: Recipe; bytes?: number }, wanted: Recipe): Standing;
}
export type Standing = 'serves' | 'yields' | 'differs';

export interface Fitting {
  maxBytes: number;
  profile: Profile;
  headBits: number | undefined;
  /** What the request makes of a bitrate, and its estimated size, unless that would be refused. */
  sized: (bpw: string) => { recipe: Recipe; bytes: number } | undefined;
}

interface Bitrates {
  /** Reads one word of a list, or throws a `Refusal`. */
  parse(word: string): Bitrate;
  /** Whether the word is a type's name, which selects this format. */
  isName?(word: string): boolean;
  /** For a request that names none, if a number of bits will not do. */
  standard?: string;
  /** What `bpw:usual` orders, and what `/estimate` shows when no bitrate is given. */
  usual: string;
  /** What `bpw:all` orders, and what is searched for one that fits. The lowest comes first. */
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
  /** Has `init` offer it to an operator who lacks it. */
  offer?: { reason: string; isInstalled(settings: Settings): boolean };
}

/** The variant that a card's commands are written for. Each value is safe in a shell and in YAML. */
export interface Usage {
  /** Missing for a folder, which has nothing to download. */
  repo: string | undefined;
  branch: string | undefined;
  /** Whether anyone can fetch it from huggingface.co. */
  isOpen: boolean;
  /** The name of its repo or folder. */
  home: string;
  label: string;
  files: string[];
  companions: string[];
  /** The files of the repo's other variants. */
  neighbours: string[];
  run: RunSettings;
  purpose?: Purpose;
}

/** What a runtime has to be told of a way to run a variant. */
export type RunSettings = Pick<RunPlan, 'context' | 'cache' | 'gpuLayers' | 'cpuExpertLayers'>;

/** What a model card says about running a format. */
export interface CardText {
  /** The Hub's `library_name`. */
  library: string;
  runsOn: string;
  download: (usage: Usage & { repo: string }) => string[];
  /** For its usual server's command line. */
  flags: (run: RunSettings, purpose?: Purpose) => string[];
  /** The shell commands that fetch a published variant and serve it. */
  run?: (
    usage: Pick<Usage, 'branch' | 'home' | 'purpose'> & { repo: string; file: string; flags: string[] },
  ) => string[];
  /** Markdown, by the name of the program. It is empty for one that cannot run the variant. */
  setups: Record<string, (usage: Usage) => string[]>;
}
