import { isLicenseFile } from './inherited.js';
import type { RepoFile, Snapshot } from './source.js';

const TEMPLATES_FOLDER = 'additional_chat_templates';

/** Data only: no file that an engine could run is ever fetched. */
const SIDE_FILES = new Set([
  'config.json',
  'generation_config.json',
  'tokenizer.json',
  'tokenizer_config.json',
  'tokenizer.model',
  'special_tokens_map.json',
  'added_tokens.json',
  'vocab.json',
  'vocab.txt',
  'merges.txt',
  'tekken.json',
  'chat_template.jinja',
  'chat_template.json',
  'preprocessor_config.json',
  'processor_config.json',
  'video_preprocessor_config.json',
]);
const NAMED_TEMPLATE = new RegExp(`^${TEMPLATES_FOLDER}/([^/]+)\\.jinja$`);
/** sentence-transformers keeps each step after the model in a numbered folder. */
const MODULE_FOLDER = /^[1-9]\d?_\w+$/;
const MODULE_FILE =
  /^(modules|sentence_bert_config|config_sentence_transformers)\.json$|^[1-9]\d?_\w+\/(config\.json|model\.safetensors)$/;

export function sideFilesOf({ files }: Pick<Snapshot, 'files'>): RepoFile[] {
  return files.filter(
    ({ path }) => SIDE_FILES.has(path) || NAMED_TEMPLATE.test(path) || isModuleFile(path) || isLicenseFile(path),
  );
}

/** Whether a folder beside a model's config belongs to that model. Its files are then listed with the model's own. */
export function isSideFolder(name: string, beside: readonly string[]): boolean {
  return name === TEMPLATES_FOLDER || (MODULE_FOLDER.test(name) && beside.includes('modules.json'));
}

/** The name of the chat template in this file, if it holds one beside the default. */
export function templateNameOf(path: string): string | undefined {
  return NAMED_TEMPLATE.exec(path)?.[1];
}

/** Whether a file says what becomes of an embedding model's output. */
export function isModuleFile(path: string): boolean {
  return MODULE_FILE.test(path);
}
