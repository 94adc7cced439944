import { z } from 'zod';
import { digest } from '../support/digest.js';
import { unlessRefused } from '../support/errors.js';
import { readChatTemplates } from './chat-template.js';
import { isModuleFile, sideFilesOf } from './files.js';
import { inheritedFrom, isLicenseFile } from './inherited.js';
import { parseModelJson } from './json.js';
import { LIMITS } from './limits.js';
import { type Json, objectAt } from './mends/mend.js';
import { type RepoFile, type Snapshot, readWhole } from './source.js';

const VOCABULARY_FILE = /^(tokenizer\.(json|model)|vocab\.(json|txt)|merges\.txt|tekken\.json|added_tokens\.json)$/;
/** These tell people how to use an embedding model, and change nothing that it computes. */
const PROMPTS_FILE = /^(config_sentence|sentence_bert)/;
const TOKEN_KEY = /^(bos|eos|pad|unk|sep)_token_id$/;
export const SAMPLING_KEYS = ['temperature', 'top_p', 'top_k', 'min_p', 'repetition_penalty', 'presence_penalty'];
/** These matter only to training, or say how the model was saved. */
const BOOKKEEPING_KEY =
  /^(_.*|.*_version|unsloth_.*|auto_map|use_cache|(torch_)?dtype|initializer_range|.*_dropout|do_sample|max_length)$/;

/** A digest of each part of a source that can change by itself. Two of these show what a commit has changed. */
export type Aspects = Record<(typeof ASPECTS)[number], string>;
export const ASPECTS = [
  'weights',
  'architecture',
  'vocabulary',
  'template',
  'stopTokens',
  'sampling',
  'processor',
  'license',
  'licenseFiles',
] as const;

/** `files` are those that an engine gets, and `versionOf` tells one content of a file from another. */
export async function aspectsOf(
  snapshot: Snapshot,
  files: readonly RepoFile[],
  versionOf: (file: RepoFile) => unknown = (file) => file.hash?.hex ?? snapshot.revision,
): Promise<Aspects> {
  const [config, generation, tokenizer, templates] = await Promise.all([
    settingsIn(snapshot, 'config.json'),
    settingsIn(snapshot, 'generation_config.json'),
    settingsIn(snapshot, 'tokenizer_config.json'),
    readChatTemplates(snapshot).catch(unlessRefused),
  ]);
  const versionsOf = (isWanted: (path: string) => boolean): unknown[] =>
    files
      .filter(({ path }) => isWanted(path))
      .sort((a, b) => (a.path < b.path ? -1 : 1))
      .map((file) => [file.path, file.sizeBytes, versionOf(file)]);
  const sideFiles = new Set(sideFilesOf({ files: [...files] }).map(({ path }) => path));
  const { license, licenseName, licenseLink } = inheritedFrom(snapshot.card);
  const stops = [config, objectAt(config, 'text_config'), generation].map((it) => it?.eos_token_id);
  return {
    weights: digest(versionsOf((path) => !sideFiles.has(path) || path.endsWith('.safetensors'))),
    architecture: digest([
      ...architectureIn(config),
      ...versionsOf((path) => isModuleFile(path) && !PROMPTS_FILE.test(path)),
    ]),
    vocabulary: digest([versionsOf((path) => VOCABULARY_FILE.test(path)), addedTokensIn(tokenizer)]),
    template: digest(templates ?? {}),
    stopTokens: digest([...stops, tokenizer.eos_token]),
    sampling: digest(samplingIn(generation)),
    processor: digest(versionsOf((path) => path.endsWith('processor_config.json'))),
    license: license ? digest([license, licenseName, licenseLink]) : '',
    licenseFiles: digest(versionsOf(isLicenseFile)),
  };
}

/** Whether a key of this level of `config.json` can change without changing what the weights compute. */
export function isLooseSetting(key: string, level: Json): boolean {
  if (key !== 'max_position_embeddings')
    return TOKEN_KEY.test(key) || BOOKKEEPING_KEY.test(key) || SAMPLING_KEYS.includes(key);
  // The other kinds of rope scaling derive their factors from the context length.
  const rope = objectAt(level, 'rope_scaling') ?? objectAt(level, 'rope_parameters');
  return ['default', 'linear', 'llama3'].some((it) => it === (rope?.rope_type ?? rope?.type ?? 'default'));
}

/** The author's defaults for sampling, under their names in `generation_config.json`. */
export async function samplingOf(snapshot: Snapshot): Promise<Record<string, number>> {
  return samplingIn(await settingsIn(snapshot, 'generation_config.json'));
}

function samplingIn(generation: Json): Record<string, number> {
  return Object.fromEntries(
    SAMPLING_KEYS.flatMap((key) => {
      const value = z.number().safeParse(generation[key]).data;
      return value === undefined ? [] : [[key, value]];
    }),
  );
}

/** The texts of the tokens that `tokenizer_config.json` adds, by their ids. */
export function addedTokensIn(tokenizerConfig: Json): Record<string, string> {
  const texts = z.object({ content: z.string() }).transform(({ content }) => content);
  return z.record(z.string(), texts).safeParse(tokenizerConfig.added_tokens_decoder).data ?? {};
}

/** In a fixed order, as saving a config again may shuffle its keys. */
function architectureIn(level: Json): unknown[] {
  return Object.keys(level)
    .filter((key) => !isLooseSetting(key, level) && level[key] !== null)
    .sort()
    .map((key) => {
      const inner = objectAt(level, key);
      return [key, inner ? architectureIn(inner) : level[key]];
    });
}

/** A damaged file counts as empty here. Whoever needs it refuses the source with the reason. */
async function settingsIn(snapshot: Snapshot, path: string): Promise<Json> {
  const parse = (bytes?: Buffer): unknown => bytes && parseModelJson(bytes, path);
  const json = await readWhole(snapshot, path, LIMITS.tokenizerBytes).then(parse).catch(unlessRefused);
  return z.looseObject({}).safeParse(json).data ?? {};
}
