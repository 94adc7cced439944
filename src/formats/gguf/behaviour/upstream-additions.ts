import { templateFilesOf } from '../../../model/chat-template.js';
import { readFolderFacts } from '../../../model/facts.js';
import { unlessRefused } from '../../../support/errors.js';
import { poolingTypeOf } from '../convert/conversion.js';
import { halfTypeOf } from '../convert/half-type.js';
import { type Metadata, refuseOversized } from '../convert/header.js';
import { isByteLevel, preTokenizerOf } from '../tokenizer/byte-level.js';
import { chatTemplateMetadata } from '../tokenizer/chat-template.js';
import {
  type TokenizerFiles,
  type TokenizerJson,
  parseFile,
  readTokenizerFiles,
  tokenizerJsonSchema,
} from '../tokenizer/files.js';
import { addedTokens, tokenizerConfigOf } from '../tokenizer/index.js';
import { surroundingTokens } from '../tokenizer/special.js';
import { isWordPiece } from '../tokenizer/word-piece.js';
import { STOP_KEYS, stopTokensOf } from './stop-tokens.js';

/** What our own converter knows of a source, for scripts/python to tell llama.cpp's. */
export interface Additions {
  stopTokens: number[];
  stopKeys: string[];
  /** These take the place of the converter's own values. */
  templates: Metadata;
  /** For a tokenizer that the converter does not know by its checksum. */
  preTokenizer: string | undefined;
  /** llama.cpp would otherwise go by the family. */
  addsBos: boolean | undefined;
  poolingType: number | undefined;
  /** For the converter's command line. */
  flags: string[];
}

/** How gguf_additions.py names the stop tokens for which no key was left. */
export const MISSED_STOPS_LINE = /^Stop tokens without a key: ([\d, ]+)$/;

export async function additionsFor(sourceDir: string): Promise<Additions> {
  const { snapshot, config, purpose } = await readFolderFacts(sourceDir);
  const files = await readTokenizerFiles(snapshot);
  const json = parseFile(files, 'tokenizer.json', tokenizerJsonSchema.pick({ added_tokens: true }));
  const added = addedTokens(files, json, tokenizerConfigOf(files));
  const templates = chatTemplateMetadata(files);
  refuseOversized(templates);
  const hasOwnFiles = templateFilesOf(snapshot).some((path) => path.endsWith('.jinja') && files[path]);
  const outputType = halfTypeOf(config) === 'BF16' ? 'bf16' : 'auto';
  return {
    stopTokens: purpose ? [] : stopTokensOf(files, config, added),
    stopKeys: STOP_KEYS,
    // transformers prefers a template's own file to the one in tokenizer_config.json, and the converter does not.
    templates: hasOwnFiles ? templates : {},
    preTokenizer: whereKnown(files, (it) =>
      isWordPiece(it) ? 'default' : isByteLevel(it) ? preTokenizerOf(it) : undefined,
    ),
    addsBos: whereKnown(files, (it) => surroundingTokens(it).first !== undefined),
    poolingType: poolingTypeOf(purpose),
    flags: ['--outtype', outputType, ...(purpose?.denseLayers ? ['--sentence-transformers-dense-modules'] : [])],
  };
}

function whereKnown<T>(files: TokenizerFiles, read: (json: TokenizerJson) => T): T | undefined {
  try {
    const json = parseFile(files, 'tokenizer.json', tokenizerJsonSchema);
    return json && read(json);
  } catch (error) {
    unlessRefused(error);
    return undefined;
  }
}
